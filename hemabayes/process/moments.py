"""Exact moments of one barcode's mature cells."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hemabayes.errors import InputError, LimitError
from hemabayes.jit import padded
from hemabayes.model.loading import ModelLike, load_model
from hemabayes.model.model import Model
from hemabayes.process.equations import product_plan
from hemabayes.process.network import checked_days, event_table
from hemabayes.process.sampling import sample_grid
from hemabayes.process.solving import raw_moments

MAX_ACROSS_TIMES = 600

_WITHIN = ("cell_type", "other_type", "time")
_ACROSS = ("cell_type", "other_type", "time", "other_time")


def moments(
    model: ModelLike,
    days: ArrayLike,
    *,
    sample_size: ArrayLike | None = None,
    total: ArrayLike | None = None,
    across_times: bool = False,
    derivatives: bool = False,
) -> xr.Dataset:
    """The `mean`, `covariance` and `correlation` of one barcode's mature cells on each of `days`.

    With `sample_size` and `total` (numbers, or arrays by cell type and time), `sampled_correlation` is the
    correlation after hypergeometric sampling. `across_times` adds `cross_covariance` and `cross_correlation`
    between any two times. `derivatives` adds `d_mean`, `d_covariance` and so on along a `parameter`
    dimension, each initial share taken as free of the others. A correlation is NaN where a variance is zero.
    """
    model, days = load_model(model), checked_days(days)
    if (sample_size is None) != (total is None):
        raise InputError("The sampled correlation needs both sample_size and total. Give both, or neither.")
    mean, product = _raw(model, days, across_times, derivatives)
    # Along the last axis of every array here are the value and then its derivatives.
    within = np.einsum("mnttp->mntp", product) if across_times else product
    covariance = within - _times(mean[:, None], mean[None])
    variance = np.einsum("mmtp->mtp", covariance)
    found = {"mean": (("cell_type", "time"), mean), "covariance": (_WITHIN, covariance)}
    found["correlation"] = _WITHIN, _scaled(covariance, variance[:, None], variance[None])
    if sample_size is not None and total is not None:
        size = sample_grid("sample_size", sample_size, model.cell_types, days)
        noise = _sampling_variance(size, sample_grid("total", total, model.cell_types, days), mean, within)
        sampled = covariance + np.eye(len(mean))[:, :, None, None] * noise
        found["sampled_correlation"] = (
            _WITHIN,
            _scaled(sampled, (variance + noise)[:, None], (variance + noise)[None]),
        )
    coords = {"cell_type": list(model.cell_types), "other_type": list(model.cell_types), "time": days}
    if across_times:
        cross = product - _times(mean[:, None, :, None], mean[None, :, None])
        found["cross_covariance"] = _ACROSS, cross
        found["cross_correlation"] = (_ACROSS, _scaled(cross, variance[:, None, :, None], variance[None, :, None]))
        coords["other_time"] = days
    variables = {name: (dims, values[..., 0]) for name, (dims, values) in found.items()}
    if derivatives:
        variables |= {f"d_{name}": ((*dims, "parameter"), values[..., 1:]) for name, (dims, values) in found.items()}
        coords["parameter"] = list(model.labels)
    return xr.Dataset(variables, coords, {"model": model.name})


def _raw(model: Model, days: np.ndarray, across_times: bool, derivatives: bool) -> tuple[np.ndarray, np.ndarray]:
    grid = np.arange(len(model.cell_types) * len(days)).reshape(-1, len(days))
    if across_times and grid.size > MAX_ACROSS_TIMES:
        raise LimitError(f"across_times allows {MAX_ACROSS_TIMES} samples (cell types × days). Give fewer days.")
    sides = (grid[:, None, :, None], grid[None, :, None]) if across_times else (grid[:, None], grid[None])
    pairs = np.stack(np.broadcast_arrays(*sides), axis=-1)
    samples = np.argwhere(grid >= 0)
    plan = product_plan(
        event_table(model), len(model.hidden), samples, pairs.reshape(-1, 2), days / model.days_per_unit
    )
    count = len(model.parameters) if derivatives else 0
    # Speed matters little here, so the form that cannot cancel is always used.
    values, rows = raw_moments(*plan, model.vector(), np.eye(len(model.parameters), padded(count)), 0.0)
    if not np.isfinite(values).all():
        raise LimitError(
            f"The moments of {model.name} overflow by day {days.max():g}. Lower its net growth or ask for earlier days."
        )
    both = np.column_stack([values, rows[:, :count]])
    return both[: grid.size].reshape(*grid.shape, -1), both[grid.size :].reshape(*pairs.shape[:-1], -1)


def _times(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    product = a * b[..., :1]
    product[..., 1:] += a[..., :1] * b[..., 1:]
    return product


def _scaled(covariance: np.ndarray, *variances: np.ndarray) -> np.ndarray:
    for variance in variances:
        value = np.where(variance[..., :1] > 0, variance[..., :1], np.nan)
        covariance = _times(
            covariance, np.concatenate([value, -variance[..., 1:] / 2], axis=-1) / value / np.sqrt(value)
        )
    return covariance


def _sampling_variance(size: np.ndarray, total: np.ndarray, mean: np.ndarray, product: np.ndarray) -> np.ndarray:
    """What sampling b of B cells adds to a variance: (B - b) / (b (B - 1)) × (B E[X] - E[X²])."""
    if (size > total).any():
        raise InputError("sample_size exceeds total for some sample. A sample cannot hold more cells than the blood.")
    fraction = (total - size) / (size * np.maximum(total - 1, 1))
    return fraction[..., None] * (total[..., None] * mean - np.einsum("mmtp->mtp", product))
