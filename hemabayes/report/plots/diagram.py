"""A model as a diagram."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from hemabayes.inference.compat import is_inference
from hemabayes.inference.results import Result
from hemabayes.model.loading import load_model
from hemabayes.model.model import Model
from hemabayes.report.estimates import figures, intervals_of, model_of
from hemabayes.report.plots.style import INK, canvas, cell_type_colours, plain

_OWN_EVENTS = {"self_renewal": "renews", "death": "dies", "initial": "starts"}


def tree(source: Any, *, rates: bool = True, ax: Axes | None = None) -> Axes:
    """The graph of a model, a GMM fit or a posterior, with its rates. One that is not identified shows as ?."""
    given = not (isinstance(source, Result) or is_inference(source))
    model = load_model(source) if given else model_of(source)
    values = model.values if given else intervals_of(source)["estimate"]
    shown = {
        p.label: (f"{figures(100 * values[p.label], 2)}%" if p.kind == "initial" else figures(values[p.label], 2))
        for p in model.parameters
    }
    shown = {label: "?" if text in ("", "%") else text for label, text in shown.items()}
    places, colours = _layout(model), cell_type_colours(model.cell_types)
    columns = max(x for x, _ in places.values())
    ax, boxes = canvas(ax, 1.2 + 0.66 * max(len(model.cell_types), 2), max(6.8, 2.3 * columns + 1)), {}
    for name, place in places.items():
        notes = [
            f"{_OWN_EVENTS[p.kind]} {shown[p.label]}"
            for p in model.parameters
            if rates and p.source == name and not p.target
        ]
        box = {
            "boxstyle": "round,pad=0.4",
            "facecolor": "white" if name in colours else "#F2F2F2",
            "edgecolor": colours.get(name, INK),
            "linewidth": 2.5 if name in colours else 1,
        }
        boxes[name] = ax.text(
            *place, plain("\n".join([name, *notes])), ha="center", va="center", fontsize=9, bbox=box, zorder=3
        )
    edges: dict[tuple[str, str], list[Any]] = {}
    for p in model.parameters:
        if p.target:
            edges.setdefault((p.source, p.target), []).append(p)
    for (parent, child), events in edges.items():
        start, end = np.array(places[parent]), np.array(places[child])
        ends: dict[str, Any] = {"patchA": boxes[parent].get_bbox_patch(), "patchB": boxes[child].get_bbox_patch()}
        style = "-" if events[0].kind == "differentiation" else "--"
        # Boxes get their outlines when drawn, so arrows are drawn after them.
        ax.add_patch(
            FancyArrowPatch(
                tuple(start),
                tuple(end),
                arrowstyle="-|>",
                mutation_scale=12,
                color="#666666",
                linestyle=style,
                zorder=4,
                **ends,
            )
        )
        if rates:
            label = " + ".join(shown[p.label] for p in events)
            behind = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            x, y = end + (start - end) * 0.42 / (end[0] - start[0])
            ax.text(x, y, label, ha="center", va="center", fontsize=9, bbox=behind, zorder=5)
    ax.set(xlim=(-0.35, columns + 0.3), ylim=(len(model.cell_types) - 0.3, -0.7), xticks=[], yticks=[], frame_on=False)
    ax.set_title(plain(model.name), fontsize=11)
    unit = f"Rates per cell per {model.time_unit}. " if rates else ""
    ax.set_xlabel(plain(f"{unit}Solid: the cell changes type. Dashed: it makes a cell and stays."), fontsize=9)
    return ax


def _layout(model: Model) -> dict[str, tuple[float, float]]:
    """Stages from left to right; each hidden compartment is level with its children, as far as room allows."""
    depth: dict[str, int] = {}
    for name in model.hidden:
        depth[name] = 1 + max((depth[parent] for parent in model.parents(name)), default=-1)

    def descent(name: str) -> list[float]:
        parents = model.parents(name)
        return [*descent(parents[0]), float(np.mean([model.hidden.index(p) for p in parents]))] if parents else []

    places = {
        name: (max(depth.values()) + 1.0, float(row)) for row, name in enumerate(sorted(model.cell_types, key=descent))
    }
    for level in sorted(set(depth.values()), reverse=True):
        wanted = {
            name: float(
                np.mean([places[p.target][1] for p in model.parameters if p.source == name and p.target] or [0])
            )
            for name in depth
            if depth[name] == level
        }
        floor = -np.inf
        for name in sorted(wanted, key=wanted.__getitem__):
            places[name] = (level, max(wanted[name], floor))
            floor = places[name][1] + 1
    return places
