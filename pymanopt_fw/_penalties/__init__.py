"""Convex penalties h: the public classes, and their proximal maps on flat arrays.

The proximal map with the step t takes v to the z that minimizes h(z) + ‖z − v‖²/2t. It is
what puts exact zeros in z. Then u = (v − z)/t is a subgradient of h at z.
"""
