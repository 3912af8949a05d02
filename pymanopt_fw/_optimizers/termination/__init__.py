"""When a run proposes to stop. No tolerance depends on where it began."""
