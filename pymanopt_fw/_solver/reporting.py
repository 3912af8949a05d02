"""What a run shows of itself: printed rows, the log, a progress bar, the callback."""

import contextlib
import time
from collections.abc import Callable
from typing import TypedDict

import numpy as np
from pymanopt.tools import printer

from .._errors import UserFunctionError
from .._geometry import Point
from .._runtime.progress import new_bar
from .iterate import Iterate, Step

# Every row is printed up to here; then ten for each power of ten.
_FULL_ROWS = 20


class Log(TypedDict):
    optimizer: str
    stopping_criteria: dict[str, float]
    optimizer_parameters: dict[str, str]
    iterations: dict[str, list[object]] | None


class State:
    """What a callback receives, and what the log keeps of each iteration.

    Attributes:
        iteration: Counted from 1, as in Pymanopt; `point` is where it starts.
        exact: Whether `cost` and `gap` come from all the terms, or are estimates.
        gap: On a large nuclear ball or spectraplex an estimate, as on a polytope for the
            corrective method; the result's is proven.
        step_size: The fraction of the step that led here; 0 at the start.
        gradient_evaluations: The terms evaluated so far.
    """

    def __init__(self, iterate: Iterate, iteration: int, step_size: float):
        self._iterate = iterate
        self.iteration, self.step_size = iteration, step_size
        self.cost, self.exact = iterate.cost, iterate.exact
        self.gradient_evaluations = iterate.objective.budget.gradient_evaluations

    @property
    def point(self) -> Point:
        return self._iterate.objective.terms.for_user(self._iterate.point)

    @property
    def gap(self) -> float:
        iterate = self._iterate
        return iterate.rough_gap if iterate.region.is_bounded else iterate.gap

    @property
    def gradient_norm(self) -> float:
        return self._iterate.gradient_norm


Callback = Callable[[State], object]


class Reporter:
    _printed: tuple[str, ...] = ("cost", "gap", "gradient_norm")
    _logged = ("iteration", "point", "step_size", "gradient_evaluations", "exact")

    def __init__(self, verbosity: int, log: Log, with_bar: bool, callback: Callback | None):
        self._verbosity, self._rows, self._callback = verbosity, log["iterations"], callback
        limit = log["stopping_criteria"]["max_iterations"]
        total = int(limit) if np.isfinite(limit) else None
        self._printer = self._bar = None
        self._unprinted: State | None = None
        self._is_silent = not with_bar and verbosity < 2 and self._rows is None
        if verbosity >= 1:
            print("Optimizing...")
        if with_bar:
            self._bar = new_bar(total, log["optimizer"])
        elif verbosity >= 2:
            columns = [("Iteration", f"{len(str(total))}d"), ("Cost", "+.16e")]
            titles = (name.replace("_", " ").capitalize() for name in self._printed[1:])
            columns += [(title, ".8e") for title in titles]
            self._printer = printer.ColumnPrinter(columns=columns)
            self._printer.print_header()

    def _state(self, iterate: Iterate, iteration: int, step_size: float) -> State:
        return State(iterate, iteration, step_size)

    def report(self, iterate: Iterate, iteration: int, step: Step | None) -> object:
        """Return what the callback does."""
        if self._is_silent and self._callback is None:
            return False
        state = self._state(iterate, iteration, step.fraction if step else 0.0)
        if self._printer:
            count, self._unprinted = state.iteration, state
            if count <= _FULL_ROWS or count % 10 ** (len(str(count)) - 1) == 0:
                self._print()
        if self._bar is not None:
            self._bar.set_postfix(cost=state.cost, gap=state.gap, refresh=False)
            self._bar.update()
        if self._rows is not None:
            # All the values first: an error in one must not leave the columns uneven.
            keys = self._logged + self._printed
            entry = {"time": time.time()} | {key: getattr(state, key) for key in keys}
            for key, value in entry.items():
                self._rows[key].append(value)
        return self._callback is not None and self._callback(state)

    def _print(self) -> None:
        state, self._unprinted = self._unprinted, None
        if state and self._printer:
            values = [getattr(state, name) for name in self._printed]
            self._printer.print_row([state.iteration, *values])

    def close(self, reason: str | None) -> None:
        if reason:
            with contextlib.suppress(UserFunctionError):  # the reason names it
                self._print()
        if self._bar is not None:
            self._bar.close()
        if reason and self._verbosity >= 1:
            print(reason, end="\n\n")
