"""The loop that every run goes through: `solve`, and the types of its arguments.

It imports no method. The names below are all that the method of multipliers uses.
"""

from .decisions import Criteria, Decision, Done, Pause
from .iterate import Iterate
from .loop import solve
from .objective import Budget, Objective
from .outcome import Outcome, Start, ending_after
from .protocols import Learned, Method, Saved, Stop
from .reporting import Reporter, State

__all__ = [
    "Budget",
    "Criteria",
    "Decision",
    "Done",
    "Iterate",
    "Learned",
    "Method",
    "Objective",
    "Outcome",
    "Pause",
    "Reporter",
    "Saved",
    "Start",
    "State",
    "Stop",
    "ending_after",
    "solve",
]
