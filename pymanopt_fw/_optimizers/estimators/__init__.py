"""The gradient estimates that tell the paper's four methods apart."""
