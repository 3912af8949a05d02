"""The public optimizers. They check options, choose a method, and call `solve`."""
