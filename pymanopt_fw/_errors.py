"""How a run reports that it went wrong."""

import inspect
import warnings

# A derivative is called through these, so the user's line lies beyond their frames.
_LIBRARIES = {"pymanopt_fw", "autograd", "jax", "torch"}


class ConvergenceWarning(UserWarning):
    """An answer is returned that has not converged; the message says what to try.

    Examples:
        >>> import warnings
        >>> matrices = fw.datasets.wishart(10, 3, rng=0)
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always")
        ...     mean = fw.karcher_mean(matrices, maxiter=0)
        >>> caught[0].category is fw.ConvergenceWarning
        True
    """


def warn_unconverged(message: str) -> None:
    """Issue a `ConvergenceWarning` that names the user's line, however deep the call is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ConvergenceWarning, stacklevel=level)


class UserFunctionError(ValueError):
    """A user's cost, gradient, oracle or step rule returned something unusable."""


class UndefinedError(UserFunctionError):
    """The cost or gradient has no value at this point. A shorter step may do."""


class MinusInfinityError(UndefinedError):
    """The cost is −∞ at this point."""


class TooFarError(UndefinedError):
    """A trial point is further from the constraints than its subproblem may go."""


class DataError(UserFunctionError):
    """A problem's data could not be read, or is unusable.

    Its text is the cause alone, which a run that has begun quotes as its reason.
    """

    def __init__(self, cause: str, remedy: str = ""):
        super().__init__(cause)
        self.remedy = remedy

    def with_remedy(self) -> ValueError:
        return ValueError(f"{self}; {self.remedy}.")


class Abort(Exception):
    """The run must end: a budget or the data is spent, or the cost is −∞."""

    def __init__(self, status: str, detail: str = ""):
        super().__init__(detail or status)
        self.status, self.detail = status, detail


class LinearProgramError(Abort, ValueError):
    """No solver could finish a linear program on a polytope."""

    def __init__(self) -> None:
        super().__init__(
            "stalled",
            "no solver could finish a linear program on the Polytope, whose rows may be "
            "nearly dependent. Remove such rows, or add bounds",
        )
