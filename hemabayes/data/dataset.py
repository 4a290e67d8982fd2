"""The data set: a plain `xarray.Dataset` of barcode counts."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

GRID = ("cell_type", "time")


def make_dataset(
    counts: np.ndarray,
    *,
    cell_types: Sequence[str],
    days: ArrayLike,
    barcodes: ArrayLike | None = None,
    sampled: ArrayLike | None = None,
    sample_size: ArrayLike | None = None,
    total: ArrayLike | None = None,
    marked_cells: int | None = None,
    count_kind: str = "reads",
    time_unit: str = "days",
) -> xr.Dataset:
    """Wrap a barcode × cell type × time array.

    `count_kind` is "cells", "reads" or "proportions". `time_unit` is only for display: `days` are days.
    `sample_size` and `total` are NaN where unknown.
    """
    shape = counts.shape[1:]
    data = xr.Dataset(
        {
            "counts": (("barcode", *GRID), counts),
            "sampled": (GRID, np.ones(shape, bool) if sampled is None else np.asarray(sampled, bool)),
        },
        coords={
            "barcode": np.arange(len(counts)) if barcodes is None else barcodes,
            "cell_type": list(cell_types),
            "time": np.asarray(days, float),
        },
        attrs={"count_kind": count_kind, "display_time_unit": time_unit},
    )
    for name, values in (("sample_size", sample_size), ("total", total)):
        if values is not None:
            data[name] = (GRID, np.broadcast_to(np.asarray(values, float), shape).copy())
    if marked_cells is not None:
        data.attrs["marked_cells"] = int(marked_cells)
    return data
