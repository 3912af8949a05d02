"""The linear solver of the means' Newton steps."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._hermitian import Array

# One number for one stack; for many, an array that broadcasts against their matrices.
Figure = TypeVar("Figure", float, Array)


def conjugate_residuals(
    product: Callable[[Array], Array],
    right: Array,
    goal: Figure,
    dot: Callable[[Array, Array], Figure],
    max_products: int,
) -> tuple[Array, Figure]:
    """Solve product(x) = right; return x and the norm of the residual that is left.

    This is the generalized conjugate residual method of Eisenstat, Elman and Schultz, with
    no restart. A system that has met its goal stands still, so that its digits owe nothing
    to the others.
    """
    solution, unsolved = 0 * right, dot(right, right) ** 0.5
    basis: list[tuple[Array, Array]] = []
    while np.count_nonzero(busy := unsolved > goal) and len(basis) < max_products:
        direction, image = right, product(right)
        for earlier, earlier_image in basis:
            overlap = dot(earlier_image, image)
            direction, image = (
                direction - overlap * earlier,
                image - overlap * earlier_image,
            )
        length = dot(image, image) ** 0.5
        scale = busy * (length > 0) / (length + (length == 0))
        basis.append((direction := direction * scale, image := image * scale))
        amount = dot(image, right)
        solution, right = solution + amount * direction, right - amount * image
        unsolved = dot(right, right) ** 0.5
    return solution, unsolved
