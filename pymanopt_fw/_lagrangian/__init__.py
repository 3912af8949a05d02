"""Constraints given as functions, by the augmented Lagrangian method."""
