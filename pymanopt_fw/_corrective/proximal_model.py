"""The L-BFGS model of the cost, and its minimizer with a set's or a penalty's proximal map.

Let the rows of W be the steps s_i and the gradient's changes y_i, scaled to ⟨s_i, y_i⟩ = 1.
In the compact form of Byrd, Nocedal and Schnabel, the model's Hessian is θI − WᵀM⁻¹W. M
holds ⟨s_i, s_j⟩/θ between steps, −I between changes, and ⟨s_i, y_j⟩/θ where i > j.

With the gradient g at x, the model's minimizer over the set is p = prox(x − g/θ + Wᵀa) for
the a that solves θM·a = W(p − x). That is a small, piecewise linear equation. As in Becker,
Fadili and Ochs's method, Newton's steps solve it, and are done once a piece repeats. If
the map has the derivative J on the piece, Newton's matrix is θM − W·J·Wᵀ.
"""

import numpy as np
from scipy.linalg import lapack

from .._constraints.proximal import Piece, ProximalMap
from .._hermitian import Array, frobenius
from .._local_models.memory import MIN_PAIRS
from .._local_models.space import LinearMap
from .._solver.protocols import Saved

# The number of pairs is `_ENTRIES` over the number of variables, since each iteration reads
# them all about eight times. It is at least `MIN_PAIRS`; more than 30 save few evaluations.
_ENTRIES, _MAX_PAIRS = 2**16, 30
# A full memory is cut to this share. Cutting it to half takes 4% more evaluations.
_KEPT_SHARE = 0.75
# Newton's method takes two rounds on average, but may cycle.
_MAX_ROUNDS = 8
# It also ends once a round changes the step's slope by less than this share. That saves a
# tenth of the rounds, and costs no evaluations.
_LEAST_CHANGE = 0.03
# A pair is made conjugate to earlier ones only if the curvature that this leaves it is
# clear of rounding, and is this many times their disagreement on the Hessian.
_LEAST_CURVATURE_LEFT, _CONJUGACY_MARGIN = 1e-10, 3.0


class ProximalModel:
    """The model of the function scale·cost, in the variables x/units.

    The scale starts θ near 1 and the pairs near unit length, whatever the size of the cost.

    Attributes:
        count: How many pairs it holds.
        scale: It is zero until `set_scale` is called.
        diagonal: The squares of the units.
        free: Which entries no bound holds, at the latest minimizer.
    """

    def __init__(self, size: int, max_pairs: int = _MAX_PAIRS):
        self._capacity = min(max(_ENTRIES // size, MIN_PAIRS), max_pairs)
        height = 2 * self._capacity
        self._rows = np.empty((height, size))  # W, in the order s_1, y_1, s_2, y_2, …
        # θM − W·diag(free)·Wᵀ, without the −θI between changes. So it has ⟨u, v⟩ over the
        # held entries if the later of the rows u and v is a step, and otherwise −⟨u, v⟩
        # over the free ones. In that form no digits cancel.
        self._products = np.zeros((height, height))
        self._between_changes = np.diag(np.arange(height) % 2.0)
        self.free = np.ones(size, bool)
        self.diagonal = self._units = np.ones(size)
        self._piece: Piece | None = None  # that of the latest minimizer
        self.count = self._conjugate = 0  # the latest `_conjugate` pairs are conjugate
        self.scale, self._theta = 0.0, 1.0

    def set_scale(self, scale: float) -> None:
        """Drop all pairs. The next step is along the gradient times `scale`."""
        self.count = self._conjugate = 0
        self.scale, self._theta = scale, 1.0

    @property
    def step_length(self) -> float:
        """A step's multiple of the gradient, in directions that no pair covers."""
        return self.scale / self._theta

    def clear(self) -> None:
        self.set_scale(self.step_length)

    # Learning from steps

    def add(self, step: Array, change: Array) -> None:
        """Take a step and the gradient's change along it, unless they show no curvature."""
        step = step / self._units
        if not (length := frobenius(step)):
            return
        step /= length
        change = change * (self.scale / length) * self._units
        if not 0 < (curvature := step.dot(change)) < np.inf:
            return
        if self.count == self._capacity:
            self._make_room()
        new, end = 2 * self.count, 2 * self.count + 2
        pair = self._rows[new:end]
        pair[0], pair[1] = step, change
        pair *= curvature**-0.5
        self._conjugate = self._conjugate + 1 if self._make_conjugate(pair) else 1
        self.count += 1
        rows, products = self._rows[:end], self._products[:end, :end]
        products[new] = products[:, new] = rows.dot(pair[0] * ~self.free)
        products[-1] = products[:, -1] = -rows.dot(pair[1] * self.free)
        self._fit_theta()

    def _make_conjugate(self, pair: Array) -> bool:
        """Take out of a new pair its parts along the conjugate ones; say if that was done.

        The model then reproduces all those pairs, and not only the last, as that of BFGS
        with exact line searches does. It takes a cost that is nearly quadratic, on which
        ⟨s_i, y⟩ = ⟨y_i, s⟩.
        """
        if not self._conjugate:
            return False
        earlier = self._rows[2 * (self.count - self._conjugate) : 2 * self.count]
        amounts = earlier[1::2] @ pair[0]  # ⟨y_i, s⟩, the parts of s along the s_i
        rest = pair - amounts.dot(earlier.reshape(len(amounts), -1)).reshape(pair.shape)
        # What is left of ⟨s_i, y⟩ also shows whether errors have built up in earlier pairs.
        curvature_left = rest[0].dot(rest[1])
        disagreement = np.abs(earlier[0::2] @ rest[1]).max()
        if not curvature_left > _LEAST_CURVATURE_LEFT + _CONJUGACY_MARGIN * disagreement:
            return False
        np.multiply(rest, curvature_left**-0.5, out=pair)
        return True

    def _fit_theta(self) -> None:
        """Set θ to the geometric mean of Barzilai and Borwein's two curvatures.

        They are 1/‖s‖² and ‖y‖² for the last pair. The second is taken over the free
        entries, and raised to the first if that leaves it smaller.
        """
        last = 2 * self.count - 1
        low = 1 / self._rows[last - 1].dot(self._rows[last - 1])
        self._theta = low**0.5 * max(low, -self._products[last, last]) ** 0.5

    def _make_room(self) -> None:
        """Drop the oldest pairs, or if all are conjugate, the least curved directions.

        The latter is a thick restart: rotating conjugate pairs leaves the model as it is.
        """
        rows, kept = self._rows, int(_KEPT_SHARE * self.count)
        if self._conjugate == self.count:
            # That block is −⟨y_i, y_j⟩, so the most curved directions come first.
            axes = np.linalg.eigh(self._products[1::2, 1::2])[1][:, :kept]
            rotated = axes.T.dot(rows.reshape(self.count, -1))
            rows[: 2 * kept], self.count = rotated.reshape(2 * kept, -1), kept
            self._compute_products()
        else:
            dropped, self.count = 2 * (self.count - kept), kept
            rows[: 2 * kept] = rows[dropped:]
            self._products[: 2 * kept, : 2 * kept] = self._products[dropped:, dropped:]
        self._conjugate = min(self._conjugate, kept)

    def _compute_products(self) -> None:
        height = 2 * self.count
        free, held = (self._rows[:height].compress(x, 1) for x in (self.free, ~self.free))
        later_is_change = np.maximum.outer(np.arange(height), np.arange(height)) % 2
        self._products[:height, :height] = np.where(
            later_is_change, -free.dot(free.T), held.dot(held.T)
        )

    # Changing the coordinates

    def pairs(self) -> tuple[Array, Array]:
        """Return the steps and the changes as rows, the oldest first, in x itself."""
        rows = self._rows[: 2 * self.count]
        return rows[0::2] * self._units, rows[1::2] / self._units

    def set_diagonal(self, diagonal: Array) -> None:
        """Change the units to the root of this, and the scale to suit; keep the pairs."""
        rows, units = self._rows[: 2 * self.count], np.sqrt(diagonal)
        ratios = units / self._units
        self.diagonal, self._units, self._piece = diagonal, units, None
        if self.count:
            length = frobenius(rows[-2] / ratios)  # of the last step, which is to be 1
            rows[0::2] /= ratios * length
            rows[1::2] *= ratios * length
            self.scale *= length * length
            self._compute_products()
            self._fit_theta()

    def transport(self, move: LinearMap) -> None:
        rows, units = self._rows[: 2 * self.count], self._units
        for step, change in zip(rows[0::2], rows[1::2], strict=True):
            step[:], change[:] = move(step * units) / units, move(change / units) * units
        self._compute_products()

    # Minimizing

    def minimize(self, proximal: ProximalMap, rounding: float, is_at_last: bool) -> Piece:
        """Return the model's minimizer; if that is not found, a gradient step's end.

        Args:
            proximal: The set's map, with the iterate and its gradient.
            rounding: A point is accepted only if the slope towards it is below this.
            is_at_last: Whether the iterate is the previous minimizer. Its piece is then the
                first guess. That holds only for a set's map.
        """
        origin, units = proximal.origin, self._units
        proximal = proximal.for_step(self.step_length)
        descent = proximal.gradient * -self.step_length * units
        # Newton's method linearizes the map about a known value. In x/units, each round
        # begins with prox(origin + descent − offset) = origin + step, on `piece`.
        piece = self._piece if is_at_last else None
        if piece:  # since a set has prox(origin) = origin; the zero broadcasts
            step, offset = np.zeros(1), descent
        else:
            piece = proximal(origin + descent * units, units)
            step, offset = (piece.point - origin) / units, 0.0 * descent
        slope, accepted = 0.0, None
        for _ in range(_MAX_ROUNDS if self.count else 0):
            label, offset = piece.label, self._newton_offset(piece, step, offset)
            piece = proximal(origin + (descent - offset) * units, units)
            before, slope = slope, proximal.slope_to(piece)
            if slope < rounding:
                accepted = piece
            if piece.label == label or abs(slope - before) < -_LEAST_CHANGE * slope:
                break
            step = (piece.point - origin) / units
        self._piece = piece = accepted or proximal(origin + descent * units, units)
        self._set_free(piece.free)
        return piece

    def _newton_offset(self, piece: Piece, step: Array, offset: Array) -> Array:
        """Return −Wᵀa, for the a that solves (θM − W·J·Wᵀ)·a = W(step + J·offset)."""
        self._set_free(piece.free)
        height = 2 * self.count
        rows = self._rows[:height]
        matrix = self._between_changes[:height, :height] * -self._theta
        matrix += self._products[:height, :height]
        right = rows.dot(step + offset * piece.free)
        if piece.times_normals:
            across = piece.times_normals(rows)
            matrix += across.dot(across.T)
            right -= across.dot(piece.times_normals(offset[None])[0])
        elif piece.derivative:
            lost = rows * piece.free - piece.derivative(rows)
            matrix += lost.dot(rows.T)
            right -= lost.dot(offset)
        # A singular matrix gives some other offset, whose point is tested like any.
        return lapack.dgesv(matrix, -right)[2].dot(rows)

    def _set_free(self, free: Array) -> None:
        """Update the products for the entries that change sides."""
        if free is not self.free and len(changed := (free != self.free).nonzero()[0]):
            height = 2 * self.count
            columns = self._rows[:height].take(changed, axis=1)
            signs = np.where(free[changed], -1.0, 1.0)
            self._products[:height, :height] += (columns * signs).dot(columns.T)
        self.free = free

    # Going on from an earlier run

    def save(self) -> Saved:
        """Return the state, with views of the arrays: the run that owned it has ended."""
        return {
            "rows": self._rows[: 2 * self.count],
            "conjugate": self._conjugate,
            "free": self.free,
            "units": self._units,
            "scales": [self.scale, self._theta],
        }

    def restore(self, saved: Saved) -> None:
        """Copy a saved state, if its vectors fit this model."""
        rows = saved["rows"]
        if rows.shape[1] == len(self.free) and len(rows) <= len(self._rows):
            self._rows[: len(rows)], self.count = rows, len(rows) // 2
            self._conjugate, self.free = saved["conjugate"], saved["free"]
            self._units, self.diagonal = saved["units"], saved["units"] ** 2
            self.scale, self._theta = saved["scales"]
            self._compute_products()
