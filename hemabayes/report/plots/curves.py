"""Plots over time."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from hemabayes.data.dataset import check_dataset, depths
from hemabayes.errors import InputError, suggest, whole_number
from hemabayes.inference.compat import Inference, to_groups
from hemabayes.inference.posterior import tables
from hemabayes.inference.results import Result
from hemabayes.report.estimates import record_of
from hemabayes.report.plots.style import canvas, cell_type_colours, legend_beside, log_axis, plain
from hemabayes.statistics.design import design_of, fittable
from hemabayes.statistics.observed import observed_statistics
from hemabayes.units import DAYS_PER

_AXIS_LABELS = {
    "correlations": "Correlation of barcode counts",
    "across_times": "Correlation with the sample before",
    "simpson": "Simpson's index of clone sizes",
    "totals": "Marked cells in the blood",
    "clones_seen": "Clones seen in the sample",
    "largest_clone": "Largest clone's share of the sample",
}


def clone_trajectories(
    data: xr.Dataset, cell_type: str | None = None, *, clones: int = 8, ax: Axes | None = None
) -> Axes:
    """The largest clones' shares over time, in one cell type or in each."""
    data, ax = check_dataset(data), canvas(ax)
    types, unit = data["cell_type"].values.tolist(), data.attrs["display_time_unit"]
    if cell_type is not None and cell_type not in types:
        raise InputError(f"The data have no cell type {cell_type!r}. {suggest(cell_type, types)}")
    names, colours, handles = types if cell_type is None else [cell_type], cell_type_colours(types), []
    for name in names:
        row, taken = types.index(name), data["sampled"].sel(cell_type=name).values
        shares = 100 * data["counts"].values[:, row, taken] / depths(data)[row, taken]
        largest = shares[np.argsort(-shares.sum(axis=1))[: whole_number("clones", clones)]]
        lines = ax.plot(
            data["time"].values[taken] / DAYS_PER[unit], largest.T, ".-", color=colours[name], linewidth=1, alpha=0.7
        )
        handles.append(lines[0])
    legend_beside(ax, handles, names)
    ax.set(xlabel=f"{unit.capitalize()} since transplant", ylabel="Share of the sample (%)", ylim=(0, None))
    ax.set_title(f"The {clones} largest clones{' of each cell type' if cell_type is None else ''}", fontsize=11)
    return ax


def correlations(source: Any, *, ax: Axes | None = None) -> Axes:
    """Observed correlations between cell types: of a data set alone, or beside a result's fit and 90% band."""
    if isinstance(source, xr.Dataset):
        data = fittable(source)
        design = design_of(data, "correlations")
        table, unit = design.describe().assign(observed=observed_statistics(design, data)), design.time_unit
    else:
        table = (
            source.statistics
            if isinstance(source, Result) and hasattr(source, "statistics")
            else tables.fitted_statistics(source)
        )
        unit = record_of(source)["display_time_unit"]
    if not (table["kind"] == "correlations").any():
        raise InputError("This result did not fit the correlations. Plot the data set, or a predictive_check.")
    title = "Observed (points) and fitted (lines, with 90% bands)" if "fitted" in table else "Observed correlations"
    return _curves(table[table["kind"] == "correlations"], "correlations", unit, title, ax)


def predictive_check(
    posterior: Inference, statistic: str = "clones_seen", *, prior: bool = False, ax: Axes | None = None
) -> Axes:
    """An observed statistic beside the median and 90% band of experiments simulated from the posterior or prior.

    `statistic` is one of `fit_gmm`'s, "clones_seen" or "largest_clone", whether it was fitted or not.
    """
    record, groups, stage = tables.record(posterior), to_groups(posterior), "prior" if prior else "posterior"
    if f"{stage}_predictive" not in groups:
        raise InputError("This posterior has no predictive draws. Sample it again with predictive above 0.")
    if statistic not in groups["observed_data"].data_vars:
        raise InputError(
            f"statistic is {statistic!r}. {suggest(statistic, map(str, groups['observed_data'].data_vars))}"
        )
    observed = groups["observed_data"][statistic]
    draws = pd.DataFrame(groups[f"{stage}_predictive"][statistic].values.reshape(-1, observed.size))
    table = pd.DataFrame({name: observed[f"{statistic}_{name}"].values for name in ("cell_type", "other_type", "day")})
    table = table.assign(
        observed=observed.values, fitted=draws.median(), lower=draws.quantile(0.05), upper=draws.quantile(0.95)
    )
    fitted = "fitted" if statistic in record["options"]["statistics"] else "not fitted"
    return _curves(
        table, statistic, record["display_time_unit"], f"Observed (points) and {stage} predictions (90%); {fitted}", ax
    )


def _curves(table: pd.DataFrame, kind: str, unit: str, title: str, ax: Axes | None) -> Axes:
    """A pair of cell types gets both of their colours."""
    ax, colours, handles = canvas(ax), cell_type_colours([*table["cell_type"], *table["other_type"]]), {}
    for (one, other), rows in table.groupby(["cell_type", "other_type"], sort=False):
        time, first, second = rows["day"] / DAYS_PER[unit], colours[str(one)], colours[str(other)]
        if "fitted" in rows:
            ax.fill_between(time, rows["lower"], rows["upper"], color=second, alpha=0.13, linewidth=0)
        ax.plot(time, rows.get("fitted", rows["observed"]), color=first, gapcolor=second, dashes=(3, 3), linewidth=1.4)
        halves: dict[str, Any] = {
            "fillstyle": "left",
            "markerfacecolor": first,
            "markerfacecoloralt": second,
            "markeredgewidth": 0,
        }
        handles[one if one == other else f"{one}, {other}"] = ax.plot(
            time, rows["observed"], "o", markersize=7, zorder=3, **halves
        )[0]
    legend_beside(ax, list(handles.values()), list(handles), markerscale=1.4)
    ax.set(xlabel=f"{unit.capitalize()} since transplant", ylabel=_AXIS_LABELS[kind])
    ax.set_title(plain(title), fontsize=11)
    if kind not in ("correlations", "across_times"):
        log_axis(ax, "y")
    return ax
