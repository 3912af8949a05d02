"""The method of multipliers, for constraints lower ≤ c(x) ≤ upper and penalties h(c(x)).

It is a loop around `solve`. An *entry* is one number that such a function c returns. The
*plain* cost is the problem's own, and the user's *whole* cost has the penalties too. The
*augmentation* is the smooth term that stands in for constraints and penalties, and a
*subproblem* minimizes the plain cost plus that term, for fixed multipliers.
"""
