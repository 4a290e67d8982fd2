"""Sample sizes and blood totals given as options."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hemabayes.data.dataset import GRID, depths, grid_values
from hemabayes.errors import DataError, suggest

_LEAST_KEPT = 0.2


def with_sizes(data: xr.Dataset, sample_size: Any, total: Any) -> xr.Dataset:
    """Set what the options give, over what the files gave. Counted cells are their own sample size."""
    for name, given in (("sample_size", sample_size), ("total", total)):
        if given is not None:
            data = data.assign({name: (GRID, _grid(data, name, given))})
    if data.attrs.get("count_kind") == "cells" and "sample_size" not in data:
        data = data.assign(sample_size=(GRID, np.where(data["sampled"], depths(data), np.nan)))
    return data


def refuse_totals_of_reads(data: xr.Dataset, name: str) -> None:
    """A sheet's column called total is often the sample's reads, which would pass for cells in the blood."""
    total, sampled = grid_values(data, "total"), data["sampled"].values
    known = sampled & ~np.isnan(total)
    if not known.any() or (grid_values(data, "sample_size") == total)[known].all():
        return
    # A sequencer's total also counts the reads that were unmapped or filtered out of the table.
    kept = depths(data)[known] / total[known]
    if ((kept > _LEAST_KEPT) & (kept < 1.05)).all():
        raise DataError(
            f"{name}: the column of totals is close to each sample's sum of counts, so it seems to hold "
            "reads and not marked cells in circulation. Pass --total-column none to ignore it, or name it "
            "with --total-column to confirm it."
        )


def _grid(data: xr.Dataset, name: str, given: Any) -> np.ndarray:
    grid, types = grid_values(data, name), data["cell_type"].values.tolist()
    if not isinstance(given, Mapping | pd.Series):
        grid[:] = _numbers(data, name, given, grid.shape)
        return grid
    rows = {label.casefold(): row for row, label in enumerate(types)}
    for label, values in given.items():
        if str(label).casefold() not in rows:
            raise DataError(f"{name} is given for {label!r}, which is not a cell type here. {suggest(label, types)}")
        grid[rows[str(label).casefold()]] = _numbers(data, name, values, grid.shape[1:])
    return grid


def _numbers(data: xr.Dataset, name: str, given: Any, shape: tuple[int, ...]) -> np.ndarray:
    if isinstance(given, pd.DataFrame):
        given = xr.DataArray(given, dims=GRID)
    try:
        if isinstance(given, xr.DataArray):
            like = data["sampled"] if len(shape) == 2 else data["time"]
            given = given.sel({dim: like[dim] for dim in given.dims}).broadcast_like(like).transpose(*like.dims)
        values = np.asarray(given, float)
        if values.shape in ((), shape) and not isinstance(given, bool):
            return values
    except (TypeError, ValueError, KeyError):
        pass
    raise DataError(
        f"{name} does not fit the {data.sizes['cell_type']} cell types × {data.sizes['time']} times. "
        "Give one number, a number for each cell type by name, or the whole grid. "
        f"A sheet's column goes in {name}_column."
    )
