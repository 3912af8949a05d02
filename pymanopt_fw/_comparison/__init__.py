"""Run several optimizers on one problem, and measure them all alike."""
