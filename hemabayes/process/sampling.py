"""Drawing blood and sequencing it. Arrays are cell type × time × barcode."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hemabayes.errors import InputError
from hemabayes.jit import kernel
from hemabayes.process.variates import binomial, exponential, uniform


def sample_grid(name: str, given: Any, cell_types: Sequence[str], days: np.ndarray) -> np.ndarray:
    """A positive number for each cell type and time, from one number, one per type, or a whole array."""
    shape = (len(cell_types), len(days))
    try:
        if isinstance(given, xr.DataArray):
            template = xr.DataArray(np.zeros(shape), {"cell_type": list(cell_types), "time": days})
            given = (template + given).transpose("cell_type", "time").reindex_like(template)
        if isinstance(given, Mapping):
            given = [np.broadcast_to(given[cell_type], len(days)) for cell_type in cell_types]
        values = np.asarray(given, float)
        values = values[:, None] if values.ndim == 1 else values
        grid = np.broadcast_to(
            values.T if values.ndim == 2 and values.shape == shape[::-1] != shape else values, shape
        )
    except (KeyError, TypeError, ValueError):
        grid = np.zeros(shape)
    if not ((grid >= 1) & (grid <= 1e18)).all():
        raise InputError(
            f"{name} must be at least 1 for each of {', '.join(cell_types)}. Give one number, a mapping by cell type, "
            f"or an array of {shape[0]} cell types × {shape[1]} times."
        )
    return np.array(grid, order="C")


@kernel
def _positions(stream: np.ndarray, total: int, size: int) -> np.ndarray:
    """A uniform choice of `size` numbers below `total`, in order, for `size` up to half of `total`.

    Geometric skips choose slightly too many, each number independently; the surplus is struck at random.
    """
    chance = min((size + 2.5 * math.sqrt(size) + 2) / total, 0.9)
    stride = -1 / math.log1p(-chance)
    chosen = np.empty(int(size + 12 * math.sqrt(size)) + 40, np.int64)
    count = -1
    while not size <= count < len(chosen):
        count, position = 0, -1
        while count < len(chosen):
            position += 1 + int(min(exponential(stream) * stride, 4e18))
            if position >= total:
                break
            chosen[count] = position
            count += 1
    surplus = count - size
    while surplus:
        k = int(uniform(stream) * count)
        surplus -= chosen[k] >= 0
        chosen[k] = -1
    kept = 0
    for k in range(count):
        chosen[kept] = chosen[k]
        kept += chosen[k] >= 0
    return chosen[:size]


@kernel
def _tally(cells: np.ndarray, positions: np.ndarray, sign: int, out: np.ndarray) -> None:
    """Add `sign` to `out` for the barcode that owns each position."""
    k, end = 0, 0
    for barcode in range(len(cells)):
        end += cells[barcode]
        before = k
        # Four positions are compared at once, since a branch on each would be mispredicted half the time.
        while k + 4 <= len(positions):
            passed = (
                (positions[k] < end)
                + (positions[k + 1] < end)
                + (positions[k + 2] < end)
                + (positions[k + 3] < end)
            )
            k += passed
            if passed < 4:
                break
        else:
            while k < len(positions) and positions[k] < end:
                k += 1
        out[barcode] += sign * (k - before)


@kernel
def draw_cells(stream: np.ndarray, cells: np.ndarray, total: int, size: int, out: np.ndarray) -> None:
    """Add to `out` a multivariate hypergeometric sample of `size` of the `total` in `cells`."""
    sign = 1
    while size:
        if 2 * size > total:
            # Take everything, and then put back a sample of the rest.
            for k in range(len(cells)):
                out[k] += sign * cells[k]
            size, sign = total - size, -sign
        elif size <= 4 * len(cells) + 100:
            _tally(cells, _positions(stream, total, size), sign, out)
            return
        else:
            # Thin each barcode to slightly too many, and then put back a sample of those.
            chance, thinned, total = (size + 2 * math.sqrt(size)) / total, np.empty(len(cells), np.int64), 0
            while total < size:
                total = 0
                for k in range(len(cells)):
                    thinned[k] = binomial(stream, cells[k], chance)
                    total += thinned[k]
            cells = thinned
            for k in range(len(cells)):
                out[k] += sign * cells[k]
            size, sign = total - size, -sign


@kernel
def draw_blood(stream: np.ndarray, cells: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Samples of `sizes` cells, or of every cell where the blood has fewer, and the totals in the blood."""
    samples, totals = np.zeros(cells.shape, np.int64), np.zeros(sizes.shape, np.int64)
    for m in range(cells.shape[0]):
        for j in range(cells.shape[1]):
            total = 0
            for k in range(cells.shape[2]):
                total += cells[m, j, k]
            totals[m, j] = total
            draw_cells(stream, cells[m, j], total, min(sizes[m, j], total), samples[m, j])
    return samples, totals


@kernel
def draw_reads(stream: np.ndarray, samples: np.ndarray, depths: np.ndarray) -> None:
    """Replace each sample's cells by a multinomial draw of its depth in reads."""
    for m in range(samples.shape[0]):
        for j in range(samples.shape[1]):
            cells, reads = 0, depths[m, j]
            for k in range(samples.shape[2]):
                cells += samples[m, j, k]
            for k in range(samples.shape[2]):
                own = samples[m, j, k]
                if own:
                    samples[m, j, k] = binomial(stream, reads, own / cells)
                    cells, reads = cells - own, reads - samples[m, j, k]
