"""Checks of scalar and array arguments, with errors that name them."""

import numbers
import sys
from collections.abc import Sequence
from typing import TypeVar, cast

import numpy as np
from autograd.extend import Box
from numpy.typing import ArrayLike

from ._hermitian import Array, adjoint, equilibrate, hermitian_part, is_definite

Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None

_Given = TypeVar("_Given")

# Admits doubles that passed through float32, or through an ill-conditioned product.
INPUT_ROUNDING = 1e-6


def count(name: str, value: float, minimum: int = 1) -> int:
    """Return a whole number of at least `minimum`; 1e4 counts as one."""
    whole = isinstance(value, numbers.Real) and float(value).is_integer()
    if not whole or isinstance(value, bool) or value < minimum:
        raise ValueError(
            f"{name} must be a whole number of at least {minimum}, got {value!r}."
        )
    return int(value)


def number(name: str, value: float, low: float = 0, high: float = np.inf) -> float:
    """Return a real number in [low, high]."""
    if not (isinstance(value, numbers.Real) and low <= float(value) <= high):
        raise ValueError(f"{name} must be a number in [{low}, {high}], got {value!r}.")
    return float(value)


def positive(name: str, value: float) -> float:
    """Return a finite real number above zero."""
    if not (isinstance(value, numbers.Real) and 0 < float(value) < np.inf):
        raise ValueError(f"{name} must be a finite number above 0, got {value!r}.")
    return float(value)


def from_tensors(name: str, value: _Given) -> _Given | Array:
    """Make NumPy arrays of PyTorch's tensors, at any depth of lists. Refuse derivatives."""
    torch, jax = sys.modules.get("torch"), sys.modules.get("jax")
    if isinstance(value, list | tuple):
        if all(issubclass(kind, numbers.Number) for kind in set(map(type, value))):
            return value
        return cast(_Given, [from_tensors(name, part) for part in value])
    remedy = ""
    if torch and isinstance(value, torch.Tensor):
        if not value.requires_grad:
            try:
                return value.numpy(force=True)  # this resolves a lazy conjugate or negative
            except TypeError as error:
                cast_to = "cdouble" if value.is_complex() else "double"
                raise ValueError(
                    f"{name} is a tensor that NumPy cannot hold ({value.dtype}, "
                    f"{value.layout}); call to_dense().{cast_to}() on it."
                ) from error
        remedy = "requires a gradient. Call detach() on it"
    elif jax and isinstance(value, jax.core.Tracer):
        remedy = "is traced by JAX. Make the call outside jax.grad and jax.jit"
    elif isinstance(value, Box):
        remedy = "is traced by Autograd. Make the call outside the cost"
    if remedy:
        raise TypeError(
            f"{name} {remedy}: the plain means and the optimizers return NumPy arrays, and "
            "are not differentiable. The means of pymanopt_fw.differentiable are."
        )
    return value


def finite_array(name: str, value: ArrayLike, *, or_infinite: bool = False) -> Array:
    """Return a copy in double precision."""
    value = from_tensors(name, value)
    try:
        array = np.array(value, dtype=complex if np.iscomplexobj(value) else float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if or_infinite and np.isnan(array).any():
        raise ValueError(f"{name} contains NaN; pass numpy.inf for a missing bound.")
    if not (or_infinite or np.isfinite(array).all()):
        raise ValueError(f"{name} contains NaN or infinity; pass finite values.")
    return array


def real_array(name: str, value: ArrayLike, *, or_infinite: bool = False) -> Array:
    array = finite_array(name, value, or_infinite=or_infinite)
    if np.iscomplexobj(array):
        raise ValueError(f"{name} is complex; pass real values.")
    return array


def is_hermitian(matrix: Array) -> bool:
    unitless, _ = equilibrate(matrix)
    return bool(np.abs(unitless - adjoint(unitless)).max() <= INPUT_ROUNDING)


def definite_matrix(name: str, value: ArrayLike) -> Array:
    """Return an exactly Hermitian copy of positive definite matrices."""
    matrix = finite_array(name, value)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2] or not matrix.size:
        raise ValueError(f"{name} has shape {matrix.shape}; pass a square matrix.")
    if not is_hermitian(matrix):
        raise ValueError(f"{name} is not symmetric; pass ({name} + {name}.T) / 2.")
    matrix = hermitian_part(matrix)
    if not is_definite(matrix):
        raise ValueError(
            f"{name} is not positive definite; add a small multiple of the identity."
        )
    return matrix


def generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a seed or a numpy.random.Generator, got {rng!r}."
        ) from None
