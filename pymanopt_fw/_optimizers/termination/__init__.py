"""When a run ends. No tolerance depends on where it began."""
