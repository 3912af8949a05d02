"""The ways of turning an iterate into the next."""
