"""What a run shows of itself: printed rows, the log, a progress bar, the callback."""

import contextlib
import time
from collections.abc import Callable
from typing import ClassVar, TypedDict

import numpy as np
from pymanopt.tools import printer

from .._errors import UserFunctionError
from .._geometry import Point
from .._runtime.progress import new_bar
from .iterate import Iterate, Step

# Every row is printed up to here; then ten for each power of ten.
_FULL_ROWS = 20
# The log has these columns, beside the time and those that are printed.
_LOGGED = ("iteration", "point", "step_size", "gradient_evaluations", "exact")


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
        samples: Those drawn so far from a `StochasticProblem`. Only its log has them.
    """

    printed: ClassVar[tuple[str, ...]] = ("cost", "gap", "gradient_norm")

    def __init__(self, iterate: Iterate, iteration: int, step_size: float):
        self._iterate = iterate
        self.iteration, self.step_size = iteration, step_size
        self.cost, self.exact = iterate.cost, iterate.exact
        self.gradient_evaluations = iterate.objective.budget.gradient_evaluations
        self.samples = iterate.objective.budget.samples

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
    """Shows each iteration, as a `State` of the given type.

    Attributes:
        is_listening: Whether `report` would do anything.
    """

    def __init__(
        self,
        callback: Callback | None,
        log: Log | None = None,
        verbosity: int = 0,
        with_bar: bool = False,
        state_type: type[State] = State,
    ):
        self._callback, self._verbosity, self._state_type = callback, verbosity, state_type
        self._rows = log["iterations"] if log else None
        self._printer = self._bar = None
        self._unprinted: State | None = None
        self._printed = state_type.printed
        is_silent = not with_bar and verbosity < 2 and self._rows is None
        self.is_listening = callback is not None or not is_silent
        limit = log["stopping_criteria"]["max_iterations"] if log else np.inf
        total = int(limit) if np.isfinite(limit) else None
        if verbosity >= 1:
            print("Optimizing...")
        if log and with_bar:
            self._bar = new_bar(total, log["optimizer"])
        elif verbosity >= 2:
            columns = [("Iteration", f"{len(str(total))}d"), ("Cost", "+.16e")]
            titles = (name.replace("_", " ").capitalize() for name in self._printed[1:])
            columns += [(title, ".8e") for title in titles]
            self._printer = printer.ColumnPrinter(columns=columns)
            self._printer.print_header()

    def report(self, iterate: Iterate, iteration: int, step: Step | None) -> object:
        """Show an iteration, and return the callback's result."""
        state = self._state_type(iterate, iteration, step.fraction if step else 0.0)
        if self._printer:
            count, self._unprinted = state.iteration, state
            if count <= _FULL_ROWS or count % 10 ** (len(str(count)) - 1) == 0:
                self._print()
        if self._bar is not None:
            self._bar.set_postfix(cost=state.cost, gap=state.gap, refresh=False)
            self._bar.update()
        if self._rows is not None:
            # All the values first: an error in one must not leave the columns uneven.
            keys = _LOGGED + self._printed + ("samples",) * iterate.objective.is_expectation
            entry = {"time": time.time()} | {key: getattr(state, key) for key in keys}
            for key, value in entry.items():
                self._rows[key].append(value)
        return self._callback is not None and self._callback(state)

    def _print(self) -> None:
        state, self._unprinted = self._unprinted, None
        if state and self._printer:
            values = [getattr(state, name) for name in self._printed]
            self._printer.print_row([state.iteration, *values])

    def conclude(self, reason: str) -> None:
        """Print the last row, if it was skipped, and why the run stopped."""
        with contextlib.suppress(UserFunctionError):  # the reason names it
            self._print()
        self.close()
        if self._verbosity >= 1:
            print(reason, end="\n\n")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
