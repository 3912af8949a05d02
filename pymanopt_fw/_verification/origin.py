"""Where a run began."""

import dataclasses

from .._geometry import Point
from .._solver.protocols import Saved


@dataclasses.dataclass
class Origin:
    """The start of a run, which all of its subproblems share.

    Attributes:
        may_go_back: Whether the run may be sent back to an earlier point.
        has_gone_back: Whether a plateau has sent it back, which happens only once.
    """

    point: Point
    may_go_back: bool
    has_gone_back: bool = False

    def note_going_back(self) -> None:
        self.has_gone_back = True

    def save(self) -> Saved:
        return {"point": self.point, "has_gone_back": self.has_gone_back}

    def restore(self, saved: Saved) -> None:
        """Count the run as having begun where an earlier one did."""
        self.point, self.has_gone_back = saved["point"], saved["has_gone_back"]
