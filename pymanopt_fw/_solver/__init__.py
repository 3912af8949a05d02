"""What every method and the check work with: the objective, iterates, a line search."""
