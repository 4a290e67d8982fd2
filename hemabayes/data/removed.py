"""What a read filter removed, kept in brief so that fits can correct for it exactly.

Fits need only the removed barcodes' sums of products between samples. The variable `removed` holds a few
made-up rows with those same sums, so selecting and lumping act on it as they do on the counts.
"""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from hemabayes.data.dataset import GRID, blocks

REMOVED_DIMS = ("removed_row", *GRID)


def products(runs: Iterable[np.ndarray]) -> np.ndarray:
    """Sums over barcodes of the products of counts, between all samples of the flattened grid."""
    flat = (run.reshape(len(run), -1).astype(float) for run in runs if len(run))
    return np.asarray(sum(rows.T @ rows for rows in flat), float)


def with_removed(kept: xr.Dataset, before: xr.Dataset, keep: np.ndarray) -> xr.Dataset:
    """`kept`, the barcodes `keep` of `before`, with the record of the others and of any removed earlier."""
    if "min_reads" in before.attrs and "removed" not in before:
        return kept
    counts, grid = before["counts"].values, before["sampled"].shape
    earlier = before["removed"].values if "removed" in before else np.zeros((1, *grid))
    squares, directions = np.linalg.eigh(products([earlier]) + products(blocks(counts[~keep])))
    rows = (directions * np.sqrt(squares.clip(0))).T.reshape(-1, *grid)
    seen = int((counts.any(axis=(1, 2)) & ~keep).sum()) + before.attrs.get("removed_barcodes", 0)
    return (
        kept.drop_vars("removed", errors="ignore")
        .assign(removed=(REMOVED_DIMS, rows))
        .assign_attrs(removed_barcodes=seen)
    )


def kept_fractions(data: xr.Dataset) -> np.ndarray:
    """Between all sampled samples, the fraction of the sum of products that the filter left; 1 if unknown."""
    sampled = data["sampled"].values.ravel()
    if "removed" not in data:
        return np.ones((sampled.sum(), sampled.sum()))
    kept, lost = (products(blocks(data[name].values))[np.ix_(sampled, sampled)] for name in ("counts", "removed"))
    whole, own = kept + lost, np.sqrt(np.diag(kept) / np.diag(kept + lost))
    # Two samples with no barcode in common have no fraction of their own.
    overlapping = whole > 1e-9 * np.sqrt(np.outer(np.diag(whole), np.diag(whole)))
    return np.divide(kept, whole, out=np.outer(own, own), where=overlapping)


def uncorrected_filter(data: xr.Dataset) -> str | None:
    """A warning if the data state a filter but hold no record of what it removed."""
    if "min_reads" not in data.attrs or "removed" in data:
        return None
    effect = data.attrs.get("filter_effect")
    measured = f" It moved correlations by up to {effect:.2g}." if effect else ""
    return (
        f"These data keep only barcodes that reach {data.attrs['min_reads']:,} reads, and what was removed is not in "
        f"them, so GMM and the posterior cannot correct for it.{measured} "
        "Read the unfiltered counts with min_reads, or save filtered data as netCDF."
    )
