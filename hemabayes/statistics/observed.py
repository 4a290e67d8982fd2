"""Statistics of counts, whether observed or simulated.

All but the totals are functions of the overlaps G[a, b] = Σ p_a p_b, where p are the barcodes' shares of
a sample. Overlaps do not depend on rows of zeros, so barcodes that were never seen do not bias them.
Pearson's correlation over R rows is (G[a, b] - 1/R) / sqrt((G[a, a] - 1/R) (G[b, b] - 1/R)).
"""

import math

import numba
import numpy as np
import xarray as xr

from hemabayes.data.dataset import blocks
from hemabayes.jit import kernel, reordering_kernel
from hemabayes.statistics.design import ACROSS_TIMES, SIMPSON, TOTAL, Design

_EDGE = 0.9999


@reordering_kernel
def product_sums(counts: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """For counts by sample and barcode, each sample's sum and then each pair's sum of products."""
    sums = np.zeros(len(counts) + len(pairs))
    for a in range(len(counts)):
        total = 0.0
        for k in range(counts.shape[1]):
            total += counts[a, k]
        sums[a] = total
    for pair in range(len(pairs)):
        total, a, b = 0.0, numba.uintp(pairs[pair, 0]), numba.uintp(pairs[pair, 1])
        for k in range(counts.shape[1]):
            total += counts[a, k] * counts[b, k]
        sums[len(counts) + pair] = total
    return sums


@kernel
def fisher_z(correlation: float) -> tuple[float, float]:
    """atanh and its slope, continued as a straight line so that a correlation of 1 is not infinite."""
    inside = min(max(correlation, -_EDGE), _EDGE)
    slope = 1 / (1 - inside * inside)
    return 0.5 * math.log((1 + inside) / (1 - inside)) + slope * (correlation - inside), slope


@kernel
def from_overlaps(
    table: np.ndarray,
    overlaps: np.ndarray,
    totals: np.ndarray,
    centre: float,
    rows: float,
    seen: np.ndarray,
    fisher: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Each statistic, and its slopes by its pair's overlap (or its total) and by each sample's own.

    Simpson's index and totals are on a log scale. A correlation is taken over 1 / `centre` barcodes, and
    then converted to what it would be over `rows` of them, for samples whose own overlaps are `seen`.
    Converting with a model's own overlaps would let a wrong model fit by making those variances vanish.
    """
    values, slopes, sides = np.empty(len(table)), np.zeros((len(table), 3)), np.empty((len(totals), 3))
    unseen = 1 / rows - centre
    for a in range(len(totals)):
        sides[a, 0], sides[a, 1] = 1 / math.sqrt(overlaps[a] - centre), 1 / math.sqrt(seen[a] - 1 / rows)
        sides[a, 2] = math.sqrt(seen[a] - centre) * sides[a, 1]
    for k in range(len(table)):
        kind, a, b = table[k, 0], table[k, 1], table[k, 2]
        if kind == TOTAL:
            values[k], slopes[k, 0] = math.log(totals[a]), 1 / totals[a]
        elif kind == SIMPSON:
            values[k], slopes[k, 0] = math.log(overlaps[a]), 1 / overlaps[a]
        else:
            scale, shift = sides[a, 0] * sides[b, 0] * sides[a, 2] * sides[b, 2], sides[a, 1] * sides[b, 1]
            stretched = (overlaps[table[k, 3]] - centre) * scale
            values[k], slope = fisher_z(stretched - unseen * shift) if fisher else (stretched - unseen * shift, 1.0)
            slopes[k, 0] = slope * scale
            slopes[k, 1] = -0.5 * slope * stretched * sides[a, 0] ** 2
            slopes[k, 2] = -0.5 * slope * stretched * sides[b, 0] ** 2
    return values, slopes


def _from_sums(design: Design, sums: np.ndarray, totals: np.ndarray, rows: int, fisher: bool) -> np.ndarray:
    """The statistics from `product_sums`; NaN where a sample is empty."""
    depth = np.where(sums[: len(design.samples)] > 0, sums[: len(design.samples)], np.nan)
    overlaps = sums[len(depth) :] / (depth[design.pairs[:, 0]] * depth[design.pairs[:, 1]])
    return from_overlaps(design.table, overlaps, totals.astype(float), 1 / rows, float(rows), overlaps, fisher)[0]


def summarise(design: Design, counts: np.ndarray, totals: np.ndarray, *, fisher: bool = False) -> np.ndarray:
    """The design's statistics of counts by sample and barcode."""
    sums = product_sums(np.ascontiguousarray(counts, float), design.pairs)
    return _from_sums(design, sums, totals, counts.shape[1], fisher)


def by_sample(design: Design, counts: np.ndarray) -> np.ndarray:
    """Counts by barcode, cell type and time, rearranged by sample and barcode."""
    return np.ascontiguousarray(counts[:, design.samples[:, 0], design.samples[:, 1]].T, float)


def observed_statistics(design: Design, data: xr.Dataset, *, fisher: bool = False) -> np.ndarray:
    """`summarise` for a data set of any size."""
    sums = np.sum([product_sums(by_sample(design, run), design.pairs) for run in blocks(data["counts"].values)], axis=0)
    return _from_sums(design, sums, design.total, design.rows, fisher)


def natural_scale(design: Design, values: np.ndarray, *, fisher: bool) -> np.ndarray:
    """Statistics along the last axis as plain correlations, indices and numbers of cells."""
    correlation = design.table[:, 0] <= ACROSS_TIMES
    return np.where(correlation, np.tanh(values) if fisher else values, np.exp(np.where(correlation, 0, values)))


def on_fisher_scale(design: Design, values: np.ndarray) -> np.ndarray:
    """Statistics with their correlations replaced by Fisher's z."""
    return np.where(design.table[:, 0] <= ACROSS_TIMES, [fisher_z(value)[0] for value in values], values)
