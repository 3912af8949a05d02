"""Models of the cost near an iterate, shared by the corrective method and the check."""
