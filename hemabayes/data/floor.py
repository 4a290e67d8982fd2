"""Noticing that small counts were removed before the file was written."""

import math

import numpy as np
import xarray as xr

from hemabayes.data.correlation import correlation_shift
from hemabayes.data.dataset import blocks, check_dataset, is_whole

_WINDOWS = 10
_LEAST_AT_EDGE = 10


def upstream_floor(data: xr.Dataset) -> str | None:
    """A warning if the counts were evidently thresholded before they were read; otherwise None.

    What was removed cannot be seen, so the effect is measured by doubling the threshold.
    """
    data = check_dataset(data)
    counts = data["counts"].values
    if not is_whole(counts):
        return None
    positive = np.concatenate([block[block > 0] for block in blocks(counts)])
    if floor := _edge(positive):
        shift = correlation_shift(counts, lambda run: np.where(run >= 2 * floor, run, 0))
        found = f"No count lies between 0 and {floor:,}, so smaller counts were evidently set to zero"
    elif peak := _unexplained_row_floor(data):
        shift = correlation_shift(counts, lambda run: run[run.max(axis=(1, 2)) >= 2 * peak])
        found = f"Every barcode reaches {peak:,} in some sample, so smaller clones were evidently removed"
    else:
        return None
    return (
        f"{found} before these data were read. That cannot be corrected for: doubling the threshold moves "
        f"correlations between cell types by up to {shift:.2g}. Use unfiltered counts if you have them."
    )


def _unexplained_row_floor(data: xr.Dataset) -> int | None:
    peaks = data["counts"].values.max(axis=(1, 2))
    if "min_reads" in data.attrs or not peaks.all():
        return None
    return _edge(peaks)


def _edge(values: np.ndarray) -> int | None:
    """The least value, if values crowd against it as they do against a cut.

    Deep sequencing of few cells also leaves a gap above zero, but its counts thin out towards the gap
    or cluster at multiples of the reads per cell.
    """
    floor = int(values.min())
    if floor < 2:
        return None
    width = math.ceil(floor / _WINDOWS)
    near = values[values < floor + _WINDOWS * width]
    windows = np.bincount(((near - floor) // width).astype(int), minlength=_WINDOWS)
    crowded = windows[0] >= max(_LEAST_AT_EDGE, windows.max() / 2)
    return floor if crowded and windows[:3].all() and np.count_nonzero(windows) >= 0.7 * _WINDOWS else None
