"""How the curves of runs are drawn, in whichever plot."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from ._hermitian import EPSILON, Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# One colour for each optimizer, whatever else a plot shows.
_COLORS = {
    "FrankWolfe": "tab:blue",
    "StochasticFrankWolfe": "tab:orange",
    "VarianceReducedFrankWolfe": "tab:green",
    "SpiderFrankWolfe": "tab:red",
    "CorrectiveFrankWolfe": "tab:purple",
    "AugmentedLagrangian": "tab:cyan",
    "SteepestDescent": "tab:gray",
    "ConjugateGradient": "tab:brown",
    "TrustRegions": "tab:olive",
}
# Several runs in one colour differ in their dashes.
_DASHES = ["-", "--", ":", "-."]


class Style(TypedDict):
    color: str
    linestyle: str


def axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    return ax


def style(ax: "Axes", optimizer: str) -> Style:
    color = _COLORS.get(optimizer, "black")
    earlier = sum(line.get_color() == color for line in ax.lines)
    return Style(color=color, linestyle=_DASHES[earlier % len(_DASHES)])


def below_all(curves: Iterable[Array]) -> float:
    """Return where to draw an error of zero, for which a log scale has no place."""
    errors = np.concatenate([[], *curves])
    return errors[errors > 0].min() / 10 if (errors > 0).any() else EPSILON
