"""Colours, axes and labels that all plots share."""

import zlib
from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib import pyplot, ticker
from matplotlib.axes import Axes

from hemabayes.errors import require_kind
from hemabayes.report.estimates import figures

# The palette of Okabe and Ito, then three of Paul Tol's; all stay apart under colour blindness.
_OWN = {"gr": "#D55E00", "mono": "#E69F00", "t": "#0072B2", "b": "#56B4E9", "nk": "#009E73"}
_SPARE = ("#CC79A7", "#332288", "#999933", "#882255", "#000000")
PALETTE = (*_OWN.values(), *_SPARE)

INK, FAINT, ACCENT, CONTRAST = "#222222", "#BBBBBB", "#0072B2", "#D55E00"


def cell_type_colours(cell_types: Iterable[str]) -> dict[str, str]:
    """A colour for each cell type. It follows the name, so it is the same in every plot."""
    names = sorted(set(cell_types), key=lambda name: (name.lower() not in _OWN, name))
    colours = dict[str, str]()
    for name in names:
        first = zlib.crc32(name.encode()) % len(_SPARE)
        wishes = [_OWN.get(name.lower(), _SPARE[first]), *_SPARE[first:], *_SPARE, *PALETTE]
        colours[name] = next((colour for colour in wishes if colour not in colours.values()), wishes[0])
    return colours


def plain(text: object) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def canvas(ax: Axes | None, height: float = 4.0, width: float = 6.8) -> Axes:
    if ax is None:
        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    require_kind("ax", ax, Axes, "one matplotlib Axes")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def rows_canvas(ax: Axes | None, labels: Sequence[object]) -> Axes:
    """Axes with one labelled row for each of `labels`, the first on top."""
    ax = canvas(ax, 1.3 + 0.29 * max(len(labels), 2))
    ax.set_yticks(range(len(labels)), [plain(label) for label in labels], fontsize=9)
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    return ax


def legend_beside(ax: Axes, handles: Sequence[Any], labels: Sequence[object], **options: Any) -> None:
    columns = 1 + len(labels) // 17
    ax.legend(
        handles,
        [plain(label) for label in labels],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize=9,
        ncols=columns,
        **options,
    )


def legend_above(ax: Axes) -> None:
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize=9, borderaxespad=0.1)


def log_axis(ax: Axes, which: str) -> None:
    """A log scale with plain numbers. Call it after drawing."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = sorted(axis.get_view_interval())
    if high < 4 * low:
        axis.set_major_locator(ticker.MaxNLocator(6))
    elif high < 300 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(lambda value, _: figures(value, 4))
    axis.set_minor_locator(ticker.NullLocator())
