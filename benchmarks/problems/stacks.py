"""The shapes of the stacks that the means are timed on."""

from typing import NamedTuple

import numpy as np


class Shape(NamedTuple):
    count: int
    size: int
    means: int = 1
    is_complex: bool = False

    def __str__(self):
        stack = f"{self.count:,} × {self.size}" + ", complex" * self.is_complex
        return stack if self.means == 1 else f"{self.means:,} means of {stack}"

    def matrices(self, make):
        count, size, means, is_complex = self
        stack = make(means * count, size, np.random.default_rng(0), is_complex=is_complex)
        return stack if means == 1 else stack.reshape(means, count, size, size)
