"""Plots of a choice among trees."""

import numpy as np
from matplotlib.axes import Axes

from hemabayes.errors import require_kind, whole_number
from hemabayes.inference.abc.result import TreeSelection
from hemabayes.report.plots.style import ACCENT, FAINT, INK, PALETTE, canvas, legend_beside, plain, rows_canvas


def _checked(selection: TreeSelection) -> TreeSelection:
    require_kind("selection", selection, TreeSelection, "a result of select_tree")
    return selection


def tree_probabilities(selection: TreeSelection, *, top: int = 10, ax: Axes | None = None) -> Axes:
    """The most probable trees with one Monte Carlo standard error, and the rest summed."""
    table, top = _checked(selection).to_dataframe(), whole_number("top", top)
    shown = table.head(top)[["probability", "error"]]
    if len(table) > top:
        shown.loc[f"the other {len(table) - top} together"] = [table["probability"].iloc[top:].sum(), 0]
    ax = rows_canvas(ax, list(shown.index))
    bars = ax.barh(range(len(shown)), shown["probability"], xerr=shown["error"], color=ACCENT, ecolor=INK, height=0.65)
    ax.bar_label(bars, fmt="%.3f", padding=4, fontsize=9)
    ax.set(xlim=(0, 1.15), xticks=np.linspace(0, 1, 6), xlabel="Probability of the tree")
    return ax


def shared_progenitors(selection: TreeSelection, *, ax: Axes | None = None) -> Axes:
    """The probability that each pair of cell types shares a progenitor."""
    table = _checked(selection).shared_progenitor
    ax = canvas(ax, 2 + 0.4 * len(table), 3.2 + 0.4 * len(table))
    names = [plain(name) for name in table.index]
    ax.imshow(table, cmap="Blues", vmin=0, vmax=1)
    for (row, column), chance in np.ndenumerate(table.to_numpy()):
        ax.text(
            column, row, f"{chance:.2f}", ha="center", va="center", color="white" if chance > 0.6 else INK, fontsize=9
        )
    ax.set_xticks(range(len(names)), names, rotation=30, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(len(names)), names)
    ax.set_title("Probability of a shared progenitor", fontsize=11)
    return ax


def abc_progress(selection: TreeSelection, *, ax: Axes | None = None) -> Axes:
    """Each tree's probability over the generations. It has settled if the last steps are flat."""
    course, ax = _checked(selection).course, canvas(ax)
    leading = course.max().sort_values(ascending=False, kind="stable").index[:5]
    rest = ax.plot(course.drop(columns=leading), color=FAINT, linewidth=0.8) if course.shape[1] > 5 else []
    lines = [
        ax.plot(course[name], "o-", color=colour, markersize=4)[0]
        for name, colour in zip(leading, PALETTE[5:], strict=False)
    ]
    legend_beside(ax, [*lines, *rest[:1]], [*leading, *["others"] * bool(rest)])
    steps = selection.generations["threshold"]
    ax.set_xticks(
        course.index, [f"{k}\n{'any' if np.isinf(limit) else f'{limit:.2g}'}" for k, limit in steps.items()], fontsize=9
    )
    ax.set(xlabel="Generation, and the distance that it accepted", ylabel="Probability of the tree", ylim=(-0.03, 1.03))
    return ax
