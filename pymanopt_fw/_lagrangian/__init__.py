"""The method of multipliers, for constraints lower ≤ c(x) ≤ upper: a loop around `solve`.

An *entry* is one number that a constraint's function returns. A *subproblem* minimizes the
augmented Lagrangian for fixed multipliers. The *plain* cost is the user's, with no penalty.
"""
