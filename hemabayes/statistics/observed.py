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
    table: np.ndarray, overlaps: np.ndarray, totals: np.ndarray, rows: float, fisher: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each statistic, and its slopes by its pair's overlap (or its total) and by each sample's own overlap.

    Simpson's index and totals are on a log scale.
    """
    values, slopes, scale = np.empty(len(table)), np.zeros((len(table), 3)), np.empty(len(totals))
    for a in range(len(totals)):
        # Rates far from the truth can predict clones more even than R rows allow.
        variance = overlaps[a] - 1 / rows
        scale[a] = 1 / math.sqrt(1e-6 * overlaps[a] if variance < 1e-6 * overlaps[a] else variance)
    for k in range(len(table)):
        kind, a, b = table[k, 0], table[k, 1], table[k, 2]
        if kind == TOTAL:
            values[k], slopes[k, 0] = math.log(totals[a]), 1 / totals[a]
        elif kind == SIMPSON:
            values[k], slopes[k, 0] = math.log(overlaps[a]), 1 / overlaps[a]
        else:
            correlation = (overlaps[table[k, 3]] - 1 / rows) * scale[a] * scale[b]
            values[k], slope = fisher_z(correlation) if fisher else (correlation, 1.0)
            slopes[k, 0] = slope * scale[a] * scale[b]
            slopes[k, 1] = -0.5 * slope * correlation * scale[a] * scale[a]
            slopes[k, 2] = -0.5 * slope * correlation * scale[b] * scale[b]
    return values, slopes


def overlaps_of(design: Design, sums: np.ndarray) -> np.ndarray:
    """The overlap of each pair, from `product_sums`. It is NaN where a sample is empty."""
    depth = np.where(sums[: len(design.samples)] > 0, sums[: len(design.samples)], np.nan)
    return sums[len(depth) :] / (depth[design.pairs[:, 0]] * depth[design.pairs[:, 1]])


def summarise(design: Design, counts: np.ndarray, totals: np.ndarray, *, fisher: bool = False) -> np.ndarray:
    """The design's statistics of counts by sample and barcode."""
    sums = product_sums(np.ascontiguousarray(counts, float), design.pairs)
    return from_overlaps(
        design.table, overlaps_of(design, sums), totals.astype(float), float(counts.shape[1]), fisher
    )[0]


def by_sample(design: Design, counts: np.ndarray) -> np.ndarray:
    """Counts by barcode, cell type and time, rearranged by sample and barcode."""
    return np.ascontiguousarray(counts[:, design.samples[:, 0], design.samples[:, 1]].T, float)


def observed_statistics(design: Design, data: xr.Dataset, *, fisher: bool = False) -> np.ndarray:
    """`summarise` for a data set of any size."""
    sums = np.sum(
        [product_sums(by_sample(design, run), design.pairs) for run in blocks(data["counts"].values)], axis=0
    )
    return from_overlaps(design.table, overlaps_of(design, sums), design.total, float(design.rows), fisher)[0]


def natural_scale(design: Design, values: np.ndarray, *, fisher: bool) -> np.ndarray:
    """Statistics along the last axis as plain correlations, indices and numbers of cells."""
    correlation = design.table[:, 0] <= ACROSS_TIMES
    return np.where(
        correlation, np.tanh(values) if fisher else values, np.exp(np.where(correlation, 0, values))
    )
