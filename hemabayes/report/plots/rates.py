"""Plots of estimates and their intervals, one quantity a row."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hemabayes.errors import InputError
from hemabayes.inference.compat import Inference, is_inference
from hemabayes.inference.derived import split_label
from hemabayes.inference.gmm.result import GMMFit
from hemabayes.inference.posterior.tables import compare_with_gmm, draws_by_label
from hemabayes.inference.results import Result
from hemabayes.model.model import Model
from hemabayes.report.estimates import figures, intervals_of, model_of
from hemabayes.report.plots.style import (
    ACCENT,
    CONTRAST,
    FAINT,
    INK,
    cell_type_colours,
    legend_above,
    log_axis,
    plain,
    rows_canvas,
)


def _intervals(ax: Axes, table: pd.DataFrame, offset: float, colour: str, label: str | None, marker: str = "o") -> None:
    rows = np.arange(len(table)) + offset
    ax.hlines(
        rows,
        table["lower"].where(table["lower"] != 0, table["estimate"] / 10),
        table["upper"],
        color=colour,
        linewidth=2,
    )
    ax.plot(table["estimate"], rows, marker, color=colour, markersize=5, label=label)


def _truth(ax: Axes, values: pd.Series) -> None:
    ax.plot(
        values.to_numpy(), np.arange(len(values)), "|", color=INK, markersize=15, markeredgewidth=1.5, label="truth"
    )


def _remark(ax: Axes, row: Any, text: str) -> None:
    ax.text(
        0.02, row, text, transform=ax.get_yaxis_transform(), va="center", fontsize=8, color="#666666", style="italic"
    )


def prior_posterior(posterior: Inference, *, truth: Model | None = None, ax: Axes | None = None) -> Axes:
    """The central 90% of each parameter's prior and posterior. Where they are alike, the data said nothing."""
    model, after, before = model_of(posterior), draws_by_label(posterior), draws_by_label(posterior, "prior")
    labels = [label for label in model.labels if np.ptp(before[label]) > 0]
    ax, chances = rows_canvas(ax, labels), [0.05, 0.5, 0.95]
    prior, table = (
        pd.DataFrame([np.quantile(draws[k], chances) for k in labels], columns=["lower", "estimate", "upper"])
        for draws in (before, after)
    )
    ax.hlines(range(len(labels)), prior["lower"], prior["upper"], color=FAINT, linewidth=9, alpha=0.6, label="prior")
    _intervals(ax, table, 0, ACCENT, "posterior")
    if truth is not None:
        _truth(ax, truth.values.reindex(labels))
    log_axis(ax, "x")
    ax.set_xlabel(plain(f"Rate per cell per {model.time_unit}, or initial share\n(90% intervals)"))
    legend_above(ax)
    return ax


def gmm_posterior(fit: GMMFit, posterior: Inference, *, truth: Model | None = None, ax: Axes | None = None) -> Axes:
    """GMM estimates beside the posterior, each relative to the posterior's median, which is in its label."""
    shared = compare_with_gmm(posterior, fit).index
    model, left, right = model_of(posterior), intervals_of(fit), intervals_of(posterior)
    labels = [
        k for k in model.labels if k in shared and right.loc[k, "status"] != "fixed" and right.loc[k, "estimate"] > 0
    ]
    centre = right.loc[labels, "estimate"]
    ax = rows_canvas(ax, [f"{label} = {figures(value)}" for label, value in centre.items()])
    ax.axvline(1, color=FAINT, linewidth=1)
    relative = [table.loc[labels, ["estimate", "lower", "upper"]].div(centre, axis=0) for table in (left, right)]
    held = (left.loc[labels, "status"] == "fixed").to_numpy()
    _intervals(ax, relative[1], 0.17, ACCENT, "posterior")
    _intervals(ax, relative[0].mask(pd.Series(held, labels), axis=0), -0.17, CONTRAST, "GMM", "s")
    ax.plot(
        relative[0]["estimate"][held],
        np.flatnonzero(held) - 0.17,
        "s",
        color=CONTRAST,
        markerfacecolor="white",
        markersize=5,
    )
    if truth is not None:
        _truth(ax, truth.values.reindex(labels) / centre)
    log_axis(ax, "x")
    ax.set_xlabel("Ratio to the posterior median (90% intervals)\nOpen square: held. None: not identified.")
    ax.set_ylabel(plain(f"Median (rates per {model.time_unit})"))
    legend_above(ax)
    return ax


def fate_probabilities(result: Any, *, ax: Axes | None = None) -> Axes:
    """The share of each compartment's offspring that takes each fate, from a GMM fit or a posterior."""
    model, table = model_of(result), intervals_of(result)
    table = table[table.index.str.startswith("fate_probability[")]
    steps = {p.place: p for p in model.parameters}
    fates = [steps[split_label(label)[1]] for label in table.index]
    colours = cell_type_colours(model.cell_types)
    ax = rows_canvas(ax, [f"{p.source} → {p.target}" for p in fates])
    ax.barh(range(len(table)), table["estimate"], color=[colours.get(str(p.target), FAINT) for p in fates], height=0.65)
    _intervals(ax, table, 0, INK, None, "|")
    for row in np.flatnonzero(table["estimate"].isna()):
        _remark(ax, row, "not identified")
    if not fates:
        _remark(ax, 0, "every compartment has a single fate")
    ax.set(xlim=(0, 1), xlabel="Fate probability (90% intervals)")
    return ax


def self_renewal(results: Iterable[Any] | Mapping[str, Any], *, ax: Axes | None = None) -> Axes:
    """Weeks between stem-cell divisions under each of several GMM fits or posteriors."""
    if isinstance(results, Result) or is_inference(results):
        results = [results]
    named = results.items() if isinstance(results, Mapping) else [(model_of(result).name, result) for result in results]
    rows = []
    for name, result in named:
        table = intervals_of(result)
        labels = [label for stem in model_of(result).roots if (label := f"division_weeks[{stem}]") in table.index]
        if not labels:
            raise InputError(f"The stem cells of {name} do not self-renew. Leave it out.")
        rows.append(table.loc[labels[0]].rename(name))
    table = pd.DataFrame(rows, columns=["estimate", "lower", "upper"])
    ax = rows_canvas(ax, list(table.index))
    _intervals(ax, table, 0, ACCENT, None)
    for row in np.flatnonzero(table["estimate"].isna()):
        _remark(ax, row, "not identified")
    ax.set(xlabel="Weeks between stem-cell divisions (90% intervals)", xlim=(0, None))
    return ax


def recovery(estimates: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Relative errors over simulated data sets: the median, the central half and the central 90%.

    `estimates` has a row for each fit and parameter, with the columns parameter, estimate, truth and,
    to compare several, estimator.
    """
    if missing := [name for name in ("parameter", "estimate", "truth") if name not in estimates]:
        raise InputError(f"estimates has no column {missing[0]}. It needs parameter, estimate and truth.")
    errors = estimates.assign(
        error=100 * (estimates["estimate"] / estimates["truth"] - 1), estimator=estimates.get("estimator", "estimate")
    )
    labels, groups = list(errors["parameter"].unique()), errors.groupby("estimator", sort=False)
    ax = rows_canvas(ax, labels)
    ax.axvline(0, color=FAINT, linewidth=1)
    for k, (name, own) in enumerate(groups):
        ends = (
            own.groupby("parameter")["error"]
            .quantile(np.array([0.05, 0.25, 0.5, 0.75, 0.95]))
            .unstack()
            .reindex(labels)
            .to_numpy()
            .T
        )
        rows = np.arange(len(labels)) + 0.7 * ((k + 0.5) / len(groups) - 0.5)
        colour = (CONTRAST, ACCENT, INK)[k % 3]
        ax.hlines(rows, ends[0], ends[4], color=colour, linewidth=1)
        ax.hlines(rows, ends[1], ends[3], color=colour, linewidth=4)
        ax.plot(ends[2], rows, "o", color=colour, markersize=4, markerfacecolor="white", label=plain(name))
    ax.set_xlabel("Error (% of the true value): median, central half and central 90%")
    legend_above(ax)
    return ax
