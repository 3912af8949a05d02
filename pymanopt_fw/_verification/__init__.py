"""The check of a proposed stop. It imports no method."""
