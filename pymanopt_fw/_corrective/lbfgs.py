"""L-BFGS, with no set or on a polytope. Any other boundary obstructs it."""

from .._constraints import queries
from .._constraints.interface import Region
from .._hermitian import Array
from .._local_models.face import Face
from .._local_models.face_model import minimize_on_faces
from .._local_models.memory import Memory
from .._local_models.space import LinearMap
from .._solver.iterate import Iterate, Step
from .._solver.line_search import GREATEST_FACTOR
from .._solver.protocols import Saved
from .base import Corrector, biggs_factor
from .scaling import Scaling


def update_memory(face: Face, memory: Memory, iterate: Iterate) -> bool:
    """Move to an iterate, and add the step's pair; return False if it showed no curvature.

    The step may be another corrector's.
    """
    left, gradient, trial = face.iterate, face.gradient, face.trial
    if transport := face.enter(iterate):
        memory.transport(transport)
    if iterate.objective is not left.objective:
        return True
    if trial and trial.evaluation is iterate.evaluation:
        step = transport(trial.step) if transport else trial.step
    else:
        step = -face.coordinates(iterate.geometry.displacement(iterate.point, left.point))
    change = face.gradient - (transport(gradient) if transport else gradient)
    if iterate.geometry.is_straight:  # or else the slope at the end is too rough for it
        arriving = face.inner(step, face.gradient)
        change *= biggs_factor(left, iterate, face.inner(step, change), arriving)
    return memory.add(step, change)


class LimitedMemoryBFGS(Corrector):
    """Liu and Nocedal's L-BFGS, with Biggs's correction; see `face_model.py` for faces.

    The initial inverse Hessian is the problem's preconditioner, or else a diagonal one
    that is learned from the pairs.
    """

    def __init__(self, iterate: Iterate, region: Region):
        self._face = Face(iterate, region, queries.faces(region))
        self._memory, self._scaling = Memory(self._face), Scaling(self._face.scaling)
        self._along: LinearMap | None = None  # projects on the last step's face

    @property
    def is_obstructed(self) -> bool:
        return self._face.is_obstructed

    def step(self, iterate: Iterate) -> Step | None:
        face, memory = self._face, self._memory
        if face.iterate is not iterate:
            self._move_to(iterate)
        if face.is_plain:
            self._scaling.review(memory, None)
        if not ((step := self._descend()) or face.is_obstructed):
            memory.clear()
        return step

    def _move_to(self, iterate: Iterate) -> None:
        # The boundary may have ended the last search before the cost curved upwards.
        if not update_memory(self._face, self._memory, iterate) and self._face.polyhedron:
            self._memory.clear()
            self._memory.set_scale(GREATEST_FACTOR * self._memory.scale)

    def save(self, final: Iterate | None) -> Saved:
        if final and final is not self._face.iterate:
            self._move_to(final)
        return {"memory": self._memory.save(), "scaling": self._scaling.save()}

    def restore(self, saved: Saved) -> None:
        self._memory.restore(saved["memory"])
        self._scaling.restore(saved["scaling"])

    def _descend(self) -> Step | None:
        face, memory, scaling = self._face, self._memory, self._scaling.diagonal
        if given := face.iterate.evaluation.preconditioner:
            step = memory.direction(face.gradient, face.in_coordinates(given))
            if face.fits(step):
                return face.search(step)
        # Within bounds, any other step is left to `ProximalQuasiNewton`.
        if face.bounds:
            return None
        if not memory.scale:
            memory.set_scale(face.first_scale(scaling * face.unheld(face.gradient)))

        def scaled(vector: Array) -> Array:
            return scaling * vector

        if not (faces := face.polyhedron):
            step = memory.direction(face.gradient, scaled, memory.scale)
            found = face.search(step)
            # A projection would ignore the learned scales, so a short step is better.
            if face.is_obstructed and scaling is not face.scaling:
                return face.search(step / GREATEST_FACTOR)
            return found
        memory.fit_scale(scaled, self._along)
        gradient = face.gradient * memory.scale
        if feasible := faces.gradient_step(face.origin, gradient, scaling):
            step = minimize_on_faces(feasible, memory, scaling, gradient)
            self._along = feasible.along
            return face.search(step, feasible.normal / memory.scale)
        if scaling is faces.scaling:
            return None
        self._scaling = Scaling(faces.scaling)  # ours is too uneven to project in
        return self._descend()
