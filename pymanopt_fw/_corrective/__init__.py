"""The corrective method: steps that minimize a model of the cost over the set.

`choice.py` says which model is used when.
"""
