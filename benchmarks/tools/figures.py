"""Curves of error against time and passes, with one colour for each method."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

# The first eight are those of the package's own plots.
COLORS = {
    "RFW": "tab:blue",
    "SRFW": "tab:orange",
    "SVR-RFW": "tab:green",
    "SPIDER-RFW": "tab:red",
    "Corrective": "tab:purple",
    "steepest descent": "tab:gray",
    "conjugate gradient": "tab:brown",
    "trust regions": "tab:olive",
    "R-LBFGS": "tab:cyan",
    "Zhang": "tab:pink",
    "RSVRG": "black",
    "R-SRG": "gold",
    "FrankWolfe": "tab:blue",
    "CorrectiveFrankWolfe": "tab:purple",
    "projected gradient": "teal",
    "SciPy's SLSQP": "darkgoldenrod",
    "the paper's oracle": "navy",
}


def _draw(ax, runs, column):
    """Draw the median over seeds, in a band from the best seed to the worst.

    A name's part after a comma marks a variant, which is dotted. Return the highest median.
    """
    highest = 0.0
    for name, group in runs.items():
        ends = [rows[-1, column] for rows in group]
        first = min(rows[rows[:, column] > rows[0, column], column].min() for rows in group)
        grid = np.geomspace(max(first / 2, [2e-4, 3e-3][column]), max(*ends, 5e-3), 200)
        errors = [
            rows[(np.searchsorted(rows[:, column], grid, "right") - 1).clip(0), 2]
            for rows in group
        ]
        low, median, high = np.percentile(errors, [0, 50, 100], axis=0)
        highest = max(highest, median.max())
        method, _, variant = name.partition(", ")
        style = {"color": COLORS[method], "linestyle": ":" if variant else "-"}
        # SPIDER can be RFW step for step, so RFW is drawn wide and beneath it.
        ax.loglog(
            grid, median, label=name, linewidth=3.2 if method == "RFW" else 1.5, **style
        )
        ax.fill_between(grid, low, high, color=COLORS[method], alpha=0.08, linewidth=0)
    ax.set_xlabel(["time (s)", "passes over the data"][column])
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(alpha=0.2)
    return highest


def save_panels(path, title, panels, least=None):
    """`least` cuts the axis off, so that one fast method does not squeeze the others."""
    if len(panels) == 1:
        figure = Figure(figsize=(11, 4), layout="constrained")
        axes = figure.subplots(1, 2, sharey=True)[:, None]
    else:
        figure = Figure(figsize=(3.3 * len(panels) + 2.6, 7), layout="constrained")
        axes = figure.subplots(2, len(panels), sharey=True, sharex="row")
    highest = 0.0
    for column, row in enumerate(axes):
        row[0].set_ylabel("(cost − least cost) / least cost")
        for ax, (name, runs) in zip(row, panels.items(), strict=True):
            highest = max(highest, _draw(ax, runs, column))
            ax.set_title(name if column == 0 and len(panels) > 1 else "", fontsize=10)
    axes[0, 0].set_ylim(least, 5 * highest)
    if len({tuple(runs) for runs in panels.values()}) == 1:
        figure.legend(handles=axes[0, 0].lines, loc="outside right center", fontsize=9)
    else:
        for ax in axes[-1]:
            ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, fontsize=9)
    figure.suptitle(title)
    figure.savefig(path, dpi=90)
