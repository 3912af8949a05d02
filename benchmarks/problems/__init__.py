"""The problems that the scripts time. The tests solve them too, at small sizes."""
