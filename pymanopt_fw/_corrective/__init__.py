"""The corrective update: several ways to minimize a model, and the choice among them."""
