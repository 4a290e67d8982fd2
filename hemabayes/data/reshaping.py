"""Selecting, lumping and filtering a data set. Each function returns a new one."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hemabayes.data.cells import effective_size
from hemabayes.data.correlation import correlation_shift
from hemabayes.data.dataset import DIMS, GRID, PER_SAMPLE, check_dataset, depths, grid_values, sample_labels
from hemabayes.data.phrases import listing, times_label
from hemabayes.data.removed import REMOVED_DIMS, with_removed
from hemabayes.errors import DataError, suggest, warn, whole_number


def subset(
    data: xr.Dataset,
    *,
    cell_types: Iterable[str] | None = None,
    days: ArrayLike | None = None,
    exclude_days: ArrayLike | None = None,
) -> xr.Dataset:
    """Keep some cell types, in the order given, and some times. Every barcode is kept."""
    data = check_dataset(data)
    if cell_types is not None:
        data = data.sel(cell_type=_known_types(data, cell_types))
    keep = np.ones(data.sizes["time"], bool) if days is None else _time_mask(data, days)
    if exclude_days is not None:
        keep &= ~_time_mask(data, exclude_days)
    return check_dataset(data if keep.all() else data.isel(time=keep))


def lump(data: xr.Dataset, groups: Mapping[str, Sequence[str]]) -> xr.Dataset:
    """Merge cell types, as in `{"GrMono": ["Gr", "Mono"]}`. Types in no group stay as they are.

    Where the parts' totals are known, their shares are weighted by them, which gives the shares of the
    merged population. Elsewhere counts are added. A time that lacks one of the parts is unsampled.
    """
    data = check_dataset(data)
    members = _members(data, groups)
    lumped = xr.concat(
        [_merged(data.sel(cell_type=parts), name) for name, parts in members.items()],
        "cell_type",
        data_vars="all",
        join="override",
    )
    return check_dataset(lumped.assign_attrs(data.attrs))


def filter_reads(data: xr.Dataset, min_reads: int) -> xr.Dataset:
    """Keep the barcodes that reach `min_reads` in at least one sample.

    The result has `depth`, each sample's sum before filtering; `removed`, by which fits correct for the filter;
    and the attributes `min_reads` and `filter_effect`, the largest change that the filter made to a same-time
    Pearson correlation.
    """
    data = check_dataset(data)
    min_reads = whole_number("min_reads", min_reads, least=0)
    if min_reads == 0:
        return data
    counts = data["counts"].values
    keep = counts.max(axis=(1, 2)) >= min_reads
    if keep.sum() < 2:
        raise DataError(
            f"Fewer than two barcodes reach {min_reads:,} reads; the largest count is {counts.max():g}. "
            "Lower min_reads (--min-reads)."
        )
    effect = correlation_shift(counts, lambda run: run[run.max(axis=(1, 2)) >= min_reads])
    kept = data.isel(barcode=keep).assign(depth=(GRID, depths(data)))
    kept.attrs = data.attrs | {
        "min_reads": max(min_reads, data.attrs.get("min_reads", 0)),
        # What an earlier filter removed is gone, so after two this is an upper bound.
        "filter_effect": effect + data.attrs.get("filter_effect", 0.0),
    }
    kept = check_dataset(with_removed(kept, data, keep))
    if emptied := sample_labels(data, data["sampled"].values & ~kept["sampled"].values):
        warn(f"The filter of {min_reads:,} reads leaves nothing in {listing(emptied)}, now unsampled.")
    return kept


def _known_types(data: xr.Dataset, names: Iterable[str]) -> list[str]:
    wanted, known = [names] if isinstance(names, str) else list(names), data["cell_type"].values.tolist()
    for name in wanted:
        if name not in known:
            raise DataError(f"The data have no cell type {name!r}. {suggest(name, known)}")
    return wanted


def _time_mask(data: xr.Dataset, days: ArrayLike) -> np.ndarray:
    try:
        wanted = np.asarray(days, float).ravel()
    except (TypeError, ValueError) as error:
        raise DataError(f"{days!r} are not days. Give numbers of days since transplant.") from error
    matches = np.isclose(wanted[:, None], data["time"].values, rtol=0, atol=1e-6)
    if not matches.any(axis=1).all():
        known = listing((f"{day:g}" for day in data["time"].values), most=30)
        raise DataError(
            f"The data have no day {wanted[~matches.any(axis=1)][0]:g}. Choose from days {known}; a month is 30 days."
        )
    return matches.any(axis=0)


def _members(data: xr.Dataset, groups: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """The parts of every resulting cell type. A group takes the place of its first part."""
    if not isinstance(groups, Mapping):
        raise DataError('Give the groups to lump as a mapping, such as {"GrMono": ["Gr", "Mono"]}.')
    group_of: dict[str, str] = {}
    for name, parts in groups.items():
        if not parts:
            raise DataError(f"The group {name} is empty. List the cell types to lump into it.")
        for part in _known_types(data, parts):
            if part in group_of:
                raise DataError(f"{part} is listed in {group_of[part]} and again in {name}. List it once.")
            group_of[part] = name
    members: dict[str, list[str]] = {}
    for part in data["cell_type"].values.tolist():
        if part in groups and part not in group_of:
            raise DataError(f"The group {part} has the name of a cell type outside it. Choose another name.")
        members.setdefault(group_of.get(part, part), []).append(part)
    return members


def _merged(parts: xr.Dataset, name: str) -> xr.Dataset:
    """One cell type made of all those in `parts`."""
    parts = parts[[key for key in ("counts", "sampled", "removed", *PER_SAMPLE) if key in parts]]
    parts = parts.reset_coords(drop=True)
    if parts.sizes["cell_type"] == 1:
        return parts.assign_coords(cell_type=[name])
    sampled, total = np.asarray(parts["sampled"].all("cell_type")), grid_values(parts, "total")
    weighted = sampled & np.isfinite(total).all(axis=0)
    _warn_of_gaps(parts, name, sampled, weighted)
    depth = np.where(sampled, depths(parts), 1.0)
    weights = np.where(weighted, total, depth)
    merged_depth = effective_size(depth, weights)
    scale = merged_depth * weights / weights.sum(axis=0) / depth
    counts = parts["counts"].values
    stay_whole = np.allclose(scale, 1, rtol=1e-12, atol=0)
    counts = counts.sum(axis=1) if stay_whole else np.einsum("bkt,kt->bt", counts, scale)
    per_sample = {
        "sampled": sampled,
        "sample_size": np.where(sampled, effective_size(grid_values(parts, "sample_size"), weights), np.nan),
        "total": total.sum(axis=0),
        "depth": merged_depth * sampled,
    }
    variables: dict[str, tuple] = {key: (GRID, values[None]) for key, values in per_sample.items() if key in parts}
    if "removed" in parts:
        variables["removed"] = REMOVED_DIMS, np.einsum("bkt,kt->bt", parts["removed"].values, scale)[:, None]
    return xr.Dataset(
        {"counts": (DIMS, counts[:, None]), **variables},
        coords={"barcode": parts["barcode"], "cell_type": [name], "time": parts["time"]},
    )


def _warn_of_gaps(parts: xr.Dataset, name: str, sampled: np.ndarray, weighted: np.ndarray) -> None:
    def times(chosen: np.ndarray) -> str:
        return times_label(parts["time"].values[chosen], parts.attrs["display_time_unit"])

    names = listing(parts["cell_type"].values)
    if not sampled.any():
        raise DataError(f"{names} were never all sampled at one time, so cannot form {name}. Leave one out.")
    if (partial := parts["sampled"].values.any(axis=0) & ~sampled).any():
        warn(f"{name} is unsampled at {times(partial)}, where not all of {names} were sampled.")
    if (added := sampled & ~weighted).any():
        warn(
            f"{name} adds the counts of {names} at {times(added)}, so each weighs by its depth "
            "and not by its share of the blood. Give blood totals to weight them properly."
        )
