"""Sparse rows whose product with a point Autograd can differentiate."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import autograd.extend
import autograd.numpy as anp
import autograd.tracer
import numpy as np
import scipy.sparse

from .._hermitian import Array

Sparse = Any  # one of SciPy's arrays or matrices, in the format CSR or CSC


@autograd.extend.primitive
def _product(rows: Sparse, dense: Array) -> Array:
    return rows @ dense


def _product_vjp(result: Array, rows: Sparse, dense: Array) -> Callable[[Array], Array]:
    def backward(cotangent: Array) -> Array:
        found = _product(rows.T, cotangent)
        return found if np.iscomplexobj(autograd.tracer.getval(dense)) else anp.real(found)

    return backward


autograd.extend.defvjp(_product, _product_vjp, argnums=[1])


@functools.cache
def _subclass(base: Sparse) -> type:
    """Return a class like one of SciPy's, whose products accept what Autograd traces."""

    def traced(name: str) -> Callable[[Sparse, object], object]:
        def multiply(rows: Sparse, other: object) -> object:
            if autograd.tracer.isbox(other) and anp.ndim(other):
                return _product(rows, other)
            return getattr(base, name)(rows, other)

        return multiply

    def transpose(rows: Sparse, *arguments: object, **options: object) -> Sparse:
        return differentiable(base.transpose(rows, *arguments, **options))

    # The operator * is the same product on SciPy's matrices, but not on its arrays.
    names = ["__matmul__", "dot", *["__mul__"] * issubclass(base, scipy.sparse.spmatrix)]
    methods = {name: traced(name) for name in names}
    return type(base.__name__, (base,), {"transpose": transpose, **methods})


def differentiable(rows: Sparse) -> Sparse:
    """Return the same rows, for which `rows @ point` and `rows.T @ vector` are traced."""
    rows = copy.copy(rows)  # which shares the entries
    rows.__class__ = _subclass(rows.__class__)
    return rows
