"""A comparison's rows as text, as HTML and as a plot."""

import html
import textwrap
from typing import TYPE_CHECKING

import numpy as np

from .. import _curves
from .rows import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_X_LABELS = {
    "time": "time (s)",
    "passes": "passes",
    "cost_evaluations": "cost evaluations",
    "gradient_evaluations": "gradient evaluations",
}
_REMARKS = {True: "", False: "outside the set", None: "perhaps outside the set"}
_COUNTED = {
    "costs": "cost_evaluations",
    "gradients": "gradient_evaluations",
    "Hessians": "hessian_evaluations",
}
# Notes are wrapped to about the table's width.
_WIDTH = 92
# Times tie within this factor, or this many seconds. Single runs of equal work differ by as
# much, from other processes, the garbage collector and cold caches.
_NOISE_FACTOR, _NOISE_SECONDS = 2.0, 0.01


def _remark(row: Row) -> str:
    return _REMARKS[row.feasible] if np.isfinite(row.cost) else ""


def _count(number: float) -> str:
    return f"{number:,.0f}" if number.is_integer() or number >= 100 else f"{number:.3g}"


class Comparison:
    """What `compare` returns. Print it, or let a notebook show it.

    Attributes:
        rows: One for each optimizer that ran, in order.
    """

    def __init__(self, rows: list[Row], num_terms: int, notes: list[str]):
        self.rows, self._num_terms, self._notes = rows, num_terms, notes

    @property
    def tied(self) -> list[Row]:
        """The rows that share the first place, in order.

        They are feasible, have the least cost to rounding, and of such rows the least time
        to within noise: a factor of two, or 10 ms.
        """
        if not (feasible := [row for row in self.rows if row.feasible]):
            return []
        least = min(feasible, key=lambda row: row.cost)
        lowest = [row for row in feasible if row.cost <= least.cost + least.rounding]
        quickest = min(row.time for row in lowest)
        limit = max(_NOISE_FACTOR * quickest, quickest + _NOISE_SECONDS)
        return [row for row in lowest if row.time <= limit]

    @property
    def best(self) -> Row | None:
        """The first of the rows in `tied`; None if no row is feasible."""
        return next(iter(self.tied), None)

    def _columns(self) -> dict[str, list[str]]:
        """Return the columns that are not empty, by their titles."""
        rows, tied = self.rows, self.tied
        label = "best" if len(tied) == 1 else "tied for best"
        marks = [label if any(row is x for x in tied) else _remark(row) for row in rows]
        columns = {
            "optimizer": [row.name for row in rows],
            "cost": [f"{row.cost:.11g}" if row.cost < np.inf else "-" for row in rows],
            "gap": [f"{row.gap:.1e}" if row.gap < np.inf else "-" for row in rows],
            "time (s)": [f"{row.time:.3f}" for row in rows],
        }
        for title, name in _COUNTED.items():
            counts = [getattr(row, name) / self._num_terms for row in rows]
            columns[title] = [_count(count) if count else "-" for count in counts]
        columns["status"] = [
            ", ".join(filter(None, [row.status, mark]))
            for row, mark in zip(rows, marks, strict=True)
        ]
        return {title: cells for title, cells in columns.items() if set(cells) != {"-"}}

    def _all_notes(self) -> list[str]:
        failed = [row for row in self.rows if row.status == "failed"]
        notes = self._notes + [f"{row.name} failed. {row.message}" for row in failed]
        if names := ", ".join(row.name for row in self.rows if row.has_compiled):
            notes.append(
                f"JAX was still compiling in the timed run of {names}. "
                "Wrap the cost in jax.jit, or use fewer sizes of batches."
            )
        return notes

    def __repr__(self) -> str:
        columns = []
        for title, cells in self._columns().items():
            pad = str.ljust if title in ("optimizer", "status") else str.rjust
            width = max(map(len, [title, *cells]))
            columns.append([pad(cell, width) for cell in [title, *cells]])
        lines = ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]
        return "\n".join(
            lines + [textwrap.fill(note, _WIDTH) for note in self._all_notes()]
        )

    def _repr_html_(self) -> str:
        columns = []
        for title, cells in self._columns().items():
            side = "left" if title in ("optimizer", "status") else "right"
            tagged = [("th", title), *(("td", cell) for cell in cells)]
            columns.append(
                [
                    f'<{t} style="text-align: {side}">{html.escape(c)}</{t}>'
                    for t, c in tagged
                ]
            )
        lines = "".join(f"<tr>{''.join(line)}</tr>" for line in zip(*columns, strict=True))
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._all_notes())
        return f"<table>{lines}</table>{notes}"

    def plot(
        self, x: str = "time", ax: "Axes | None" = None, *, optimum: float | None = None
    ) -> "Axes":
        """Plot each run's error against its work, on log scales, and return the axes.

        A dot marks each answer, and a cross one that is not known to be feasible. An error
        of zero, as the best row has, is drawn below all others or at the level of rounding.

        Args:
            x: "time", "passes", "cost_evaluations" or "gradient_evaluations".
            ax: The axes to draw on; a new figure by default.
            optimum: The least cost, if you know it; by default that of the best row.
        """
        if x not in _X_LABELS:
            raise ValueError(f"x must be one of {list(_X_LABELS)}, got {x!r}.")
        best = self.best
        if optimum is None and best is None:
            raise ValueError(
                "No run ended at a feasible point; pass the least cost as optimum."
            )
        least = best.cost if optimum is None and best else float(optimum or 0.0)
        rows = [row for row in self.rows if np.isfinite(row.cost)]
        errors = [np.abs(row.history.cost - least) for row in rows]
        bottom = _curves.below_all(errors)
        if best and best.rounding:
            # The best row's error is zero only by definition. So draw it no lower than
            # rounding, and without a known optimum no lower than its gap allows.
            proven = min(bottom, best.gap) if optimum is None else 0.0
            bottom = max(best.rounding, proven)
        is_own_figure, ax = ax is None, _curves.axes(ax)
        for row, error in zip(rows, errors, strict=True):
            remarks = [_remark(row)]
            if x != "time" and row.hessian_evaluations:
                products = _count(row.hessian_evaluations / self._num_terms)
                remarks.append(f"{products} Hessians too")
            ax.loglog(
                getattr(row.history, x),
                np.maximum(error, bottom),
                label=", ".join(filter(None, [row.name, *remarks])),
                drawstyle="steps-post",
                marker="o" if row.feasible else "x",
                markevery=[-1],
                **_curves.style(ax, row.optimizer),
            )
        if steps := [
            getattr(row.history, x)[1] for row in rows if len(row.history.time) > 1
        ]:
            ax.set_xlim(left=min(steps) / 2 or None)  # just before anyone's first step
        title = "best cost found" if optimum is None else "optimum"
        ax.set(xlabel=_X_LABELS[x], ylabel=f"|cost − {title}|")
        if is_own_figure:  # its layout makes room for a legend that hides no curve
            ax.legend(
                fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2
            )
        else:
            ax.legend(fontsize="small")
        return ax
