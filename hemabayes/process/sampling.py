"""Drawing blood and sequencing it. Arrays are cell type × time × barcode."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hemabayes.errors import InputError
from hemabayes.jit import inner_kernel, kernel, kernel_part
from hemabayes.process.elementary import log_ratio
from hemabayes.process.variates import WORK_MARGIN, WORK_ROWS, add_binomials, binomial, random_bits, uniform, uniform_at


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
        grid = np.broadcast_to(values.T if values.ndim == 2 and values.shape == shape[::-1] != shape else values, shape)
    except (KeyError, TypeError, ValueError):
        grid = np.zeros(shape)
    if not ((grid >= 1) & (grid <= 1e18)).all():
        raise InputError(
            f"{name} must be at least 1 for each of {', '.join(cell_types)}. Give one number, "
            f"a mapping by cell type, or an array of {shape[0]} cell types × {shape[1]} times."
        )
    return np.array(grid, order="C")


@kernel_part
def _room(size: int) -> int:
    return int(size + 6 * math.sqrt(size)) + 16


@inner_kernel
def _choose(stream: np.ndarray, total: int, size: int, chosen: np.ndarray) -> None:
    """Begin `chosen` with a uniform choice of `size` numbers below `total`, in order, for up to half of them.

    Geometric skips choose slightly too many, each number independently; the surplus is struck at random.
    """
    chance = min((size + 2.5 * math.sqrt(size) + 2) / total, 0.9)
    stride, room, count = 1 / math.log1p(-chance), _room(size), -1
    while not size <= count < room:
        key, count, position = random_bits(stream), 0, -1
        for k in range(room):
            u = uniform_at(key, k)
            skip = log_ratio(u, 1.0, u - 1) * stride
            chosen[k] = 1 + np.int64(skip if skip < 4e18 else 4e18)
        while count < room and position + chosen[count] < total:
            position += chosen[count]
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


@inner_kernel
def _tally(
    cells: np.ndarray, total: int, positions: np.ndarray, size: int, sign: int, guide: np.ndarray, out: np.ndarray
) -> None:
    """Add `sign` to `out` for the barcode that owns each of the first `size` positions.

    A plain merge would wait on each comparison and mispredict half. Instead `guide` counts the positions
    before each of `size` or so equal stretches, and a barcode's end is compared with the next three at once.
    """
    shift = 0
    while total >> shift >= len(guide) - 1:
        shift += 1
    for stretch in range(len(guide)):
        guide[stretch] = 0
    for k in range(size):
        guide[np.uintp((positions[k] >> shift) + 1)] += 1
    before = 0
    for stretch in range(len(guide)):
        before += guide[stretch]
        guide[stretch] = before
    positions[size] = positions[size + 1] = positions[size + 2] = total
    before = end = 0
    for barcode in range(len(cells)):
        end += cells[barcode]
        k = guide[np.uintp(end >> shift)]
        k += (positions[np.uintp(k)] < end) + (positions[np.uintp(k + 1)] < end) + (positions[np.uintp(k + 2)] < end)
        while positions[np.uintp(k)] < end:
            k += 1
        out[barcode] += sign * (k - before)
        before = k


@kernel_part
def _draw_cells(stream: np.ndarray, cells: np.ndarray, total: int, size: int, out: np.ndarray) -> None:
    """Add to `out` a multivariate hypergeometric sample of `size` of the `total` in `cells`."""
    sign = np.int64(1)
    while size:
        if 2 * size > total:
            # Take everything, and then put back a sample of the rest.
            for k in range(len(cells)):
                out[k] += sign * cells[k]
            size, sign = total - size, -sign
        elif size <= 4 * len(cells) + 100:
            positions = np.empty(_room(size), np.int64)
            _choose(stream, total, size, positions)
            _tally(cells, total, positions, size, sign, np.empty(3 * size // 2 + 2, np.int64), out)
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
            total = np.int64(0)
            for k in range(cells.shape[2]):
                total += cells[m, j, k]
            totals[m, j] = total
            _draw_cells(stream, cells[m, j], total, min(sizes[m, j], total), samples[m, j])
    return samples, totals


@kernel
def draw_reads(stream: np.ndarray, samples: np.ndarray, depths: np.ndarray) -> None:
    """Replace each sample's cells by a multinomial draw of its depth in reads.

    Reads are split between halves of the barcodes, then quarters, and so on: each round's draws are
    independent, and so form one batch.
    """
    barcodes = samples.shape[2]
    work, given = np.zeros((WORK_ROWS, barcodes + WORK_MARGIN)), np.zeros((2, barcodes))
    tallies = np.zeros((4, barcodes + 1), np.int64)
    present, below, reads, moved = tallies[0], tallies[1], tallies[2], tallies[3]
    for m in range(samples.shape[0]):
        for j in range(samples.shape[1]):
            sample, count = samples[m, j], 0
            for k in range(barcodes):
                present[count], below[count + 1] = k, below[count] + sample[k]
                count += sample[k] > 0
            reads[0], half = depths[m, j], 1
            while half < count:
                half *= 2
            while half := half // 2:
                splits = (count + half - 1) // (2 * half)
                for k in range(splits):
                    first, last = 2 * half * k, min(2 * half * (k + 1), count)
                    given[0, k], moved[k] = reads[first], 0
                    given[1, k] = (below[last] - below[first + half]) / (below[last] - below[first])
                add_binomials(stream, given[0], given[1], moved[:splits], work)
                for k in range(splits):
                    first = 2 * half * k
                    reads[first + half] = min(moved[k], reads[first])
                    reads[first] -= reads[first + half]
            for k in range(count):
                sample[present[k]] = reads[k]
