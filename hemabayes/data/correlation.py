"""Pearson correlations between cell types, to measure what a filter does to them."""

from collections.abc import Callable, Iterable

import numpy as np

from hemabayes.data.dataset import blocks


def correlation_shift(counts: np.ndarray, change: Callable[[np.ndarray], np.ndarray]) -> float:
    """The largest absolute change in a same-time correlation when `change` is applied to the barcodes."""
    shift = np.abs(same_time_correlations(map(change, blocks(counts))) - same_time_correlations(blocks(counts)))
    return float(shift[np.isfinite(shift)].max(initial=0.0))


def same_time_correlations(runs: Iterable[np.ndarray]) -> np.ndarray:
    """Time × type × type correlations over runs of barcodes; not finite where a sample does not vary."""
    barcodes, sums, products = 0, np.zeros(()), np.zeros(())
    for run in runs:
        by_time = np.ascontiguousarray(run.T, float)
        barcodes += len(run)
        sums = sums + by_time.sum(axis=2)
        products = products + by_time @ by_time.transpose(0, 2, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        covariance = products - sums[:, :, None] * sums[:, None, :] / barcodes
        spread = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        return covariance / (spread[:, :, None] * spread[:, None, :])
