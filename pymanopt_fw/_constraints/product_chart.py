"""Coordinates for projected steps on a product, with a unit for each factor."""

import numpy as np

from .._geometry import Curve, Point, Segment, Tangent
from .._geometry.base import norm_by
from .._geometry.product import (
    Inner,
    Transport,
    at_points,
    joined,
    product_inner,
    product_segment,
    product_transport,
    tangent_parts,
)
from .interface import Region
from .protocols import Chart

# A probe of a factor moves it by this share: local, yet far above rounding.
PROBE_SHARE = 1e-3
# A quasi-Newton model copes with curvatures within this ratio. Rescaling those would only
# let a flat factor, such as a mixture's weights, run far ahead of the others.
_IMBALANCE = 1e3
# Enough to reach any scale in a few steps, and too little to jump onto a plateau.
_MAX_GROWTH = 3.0


class ProductChart(Chart):
    """Measures each factor in its own unit, so that their curvatures are alike."""

    def __init__(self, region: Region, charts: list[Chart]):
        super().__init__(region, any(chart.is_expensive for chart in charts))
        self._charts, self.units = charts, [1.0] * len(charts)
        self._sizes, self.factors = [0.0] * len(charts), len(charts)

    def _parts(
        self, point: Point, vector: Tangent
    ) -> list[tuple[Chart, Point, Tangent, float]]:
        return list(
            zip(self._charts, point, tangent_parts(vector), self.units, strict=True)
        )

    def gradient(self, point: Point, gradient: Tangent) -> Tangent:
        return joined(
            unit * c.gradient(x, g) for c, x, g, unit in self._parts(point, gradient)
        )

    def inner(self, point: Point) -> Inner:
        return product_inner([c.inner(x) for c, x in at_points(self._charts, point)])

    def coordinate_transport(self, point: Point, target: Point) -> Transport | None:
        transports = [
            c.coordinate_transport(x, y)
            for c, x, y in zip(self._charts, point, target, strict=True)
        ]
        return product_transport(transports) if any(transports) else None

    def size(self, point: Point) -> float:
        return min(
            c.size(x) / u for c, x, u in zip(self._charts, point, self.units, strict=True)
        )

    def reachable(self, point: Point, step: Tangent) -> float:
        """A flat factor moves by a few times its largest size so far, and no more."""
        share = 1.0
        for index, (chart, x, s, unit) in enumerate(self._parts(point, step)):
            share = min(share, chart.reachable(x, unit * s))
            if chart.geometry.reach == np.inf and not chart.region.is_bounded:
                self._sizes[index] = max(self._sizes[index], chart.size(x))
                limit = _MAX_GROWTH * self._sizes[index]
                share = min(share, limit / max(unit * norm_by(chart.inner(x), s), limit))
        return share

    def move(self, point: Point, step: Tangent) -> Segment | None:
        curves = []
        for chart, x, s, unit in self._parts(point, step):
            if (curve := chart.move(x, unit * s)) is None:
                return None
            curves.append(Curve(curve.tangent / unit, curve.at))
        return product_segment(curves)

    def probes(self, point: Point, gradient: Tangent) -> list[Tangent]:
        steps = [
            g / (norm_by(c.inner(x), g) or 1.0) * (-PROBE_SHARE * c.size(x) / unit)
            for c, x, g, unit in self._parts(point, gradient)
        ]
        return [
            joined(float(i == j) * s for j, s in enumerate(steps))
            for i in range(len(steps))
        ]

    def rebalance(self, curvatures: list[float]) -> bool:
        known = [curvature for curvature in curvatures if 0 < curvature < np.inf]
        if not known or max(known) < _IMBALANCE * min(known):
            return False
        middle = max(known) ** 0.5 * min(known) ** 0.5
        self.units = [
            unit * (middle / curvature) ** 0.5 if curvature in known else unit
            for unit, curvature in zip(self.units, curvatures, strict=True)
        ]
        return True
