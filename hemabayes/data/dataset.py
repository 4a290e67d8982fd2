"""The data set: a plain `xarray.Dataset` of barcode counts."""

import hashlib
import json
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hemabayes.data.limits import MAX_COUNT
from hemabayes.data.phrases import listing, time_label, times_label
from hemabayes.errors import DataError, suggest, whole_number
from hemabayes.units import DAYS_PER, unit_named

GRID = ("cell_type", "time")
DIMS = ("barcode", *GRID)
PER_SAMPLE = ("sample_size", "total", "depth")
COUNT_KINDS = ("cells", "reads", "proportions")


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


def check_dataset(data: xr.Dataset) -> xr.Dataset:
    """Validate a data set and return it in canonical form, leaving the input as it was.

    Dimensions are in order and times sorted; `sampled` is false for empty samples; counts are int64 or
    float64, and zero where unsampled; `count_kind` and `display_time_unit` are set.
    """
    data = _with_axes(data)
    data.attrs = {key: value.item() if isinstance(value, np.generic) else value for key, value in data.attrs.items()}
    unit = unit_named(str(data.attrs.get("display_time_unit", "days")))
    if unit is None:
        wrong = data.attrs["display_time_unit"]
        raise DataError(f"The data set's display_time_unit is {wrong!r}. {suggest(wrong, DAYS_PER)}")
    data.attrs["display_time_unit"] = unit
    counts, sampled = _valid_counts(data)
    data["counts"] = (DIMS, counts, data["counts"].attrs)
    data["sampled"] = (GRID, sampled)
    for name in PER_SAMPLE:
        if name in data:
            data[name] = (GRID, _on_grid(data, name))
    _check_sizes(data)
    data.attrs["count_kind"] = _count_kind(data)
    if "marked_cells" in data.attrs:
        data.attrs["marked_cells"] = whole_number("marked_cells", data.attrs["marked_cells"])
    return data


def check_fittable(data: xr.Dataset) -> None:
    """Refuse a data set with too little for a fit, saying what it does have."""
    data = check_dataset(data)
    sampled = data["sampled"].values
    types = data["cell_type"].values[sampled.any(axis=1)]
    paired = np.flatnonzero(sampled.sum(axis=0) >= 2)
    need = "A fit needs at least two times at which two or more cell types were sampled."
    if len(types) < 2:
        raise DataError(
            f"The data have only one cell type, {types[0]}, at {_times_of(data, types[0])}. "
            f"Rates are inferred from how cell types share barcodes. {need} Add samples of another type."
        )
    if len(paired) >= 2:
        return
    have = "; ".join(f"{name} at {_times_of(data, name)}" for name in types[:20])
    if len(paired) == 0:
        raise DataError(
            f"No two cell types were sampled at the same time: {have}. {need} "
            "If samples taken days apart belong together, give them the same time."
        )
    when = time_label(data["time"].values[paired[0]], data.attrs["display_time_unit"])
    raise DataError(
        f"Only {when} is usable, with {listing(data['cell_type'].values[sampled[:, paired[0]]])}. {need} "
        f"The data have {have}. Add samples from another time."
    )


def data_hash(data: xr.Dataset) -> str:
    """A SHA-256 digest of all that can change a result. Barcode names and the display unit cannot."""
    data = check_dataset(data)
    description = {
        "shape": data["counts"].shape,
        "cell_type": data["cell_type"].values.tolist(),
        "time": data["time"].values.tolist(),
        **{name: data.attrs.get(name) for name in ("count_kind", "marked_cells", "min_reads")},
        **{name: grid_values(data, name).tolist() for name in PER_SAMPLE},
    }
    digest = hashlib.sha256(json.dumps(description, sort_keys=True).encode())
    for block in blocks(data["counts"].values):
        # Adding zero turns -0.0, whose bytes differ, into 0.0.
        digest.update(np.ascontiguousarray(block + 0.0, "<f8").data)
    return digest.hexdigest()


def blocks(counts: np.ndarray) -> Iterator[np.ndarray]:
    """Runs of barcodes small enough that arithmetic on one needs little memory."""
    step = max(1, 500_000 // max(1, counts[:1].size))
    return (counts[start : start + step] for start in range(0, len(counts), step))


def is_whole(counts: np.ndarray) -> bool:
    """Whether every count is a whole number."""
    return counts.dtype.kind in "iub" or all((block == np.rint(block)).all() for block in blocks(counts))


def grid_values(data: xr.Dataset, name: str) -> np.ndarray:
    """A copy of a per-sample variable of a checked data set; all NaN if it is absent."""
    return data[name].values.copy() if name in data else np.full(data["sampled"].shape, np.nan)


def depths(data: xr.Dataset) -> np.ndarray:
    """Each sample's sum in a checked data set, before any read filter."""
    known = grid_values(data, "depth")
    return np.where(np.isnan(known), data["counts"].values.sum(axis=0), known)


def sample_labels(data: xr.Dataset, chosen: np.ndarray) -> list[str]:
    """'T at month 12' for each true entry of a cell type × time mask."""
    types, days, unit = data["cell_type"].values, data["time"].values, data.attrs["display_time_unit"]
    return [f"{types[row]} at {time_label(days[column], unit)}" for row, column in np.argwhere(chosen)]


def _times_of(data: xr.Dataset, cell_type: str) -> str:
    days = data["time"].values[data["sampled"].sel(cell_type=cell_type).values]
    return times_label(days, data.attrs["display_time_unit"])


def _with_axes(data: xr.Dataset) -> xr.Dataset:
    """A shallow copy with valid, ordered axes."""
    if not isinstance(data, xr.Dataset):
        raise DataError(f"The data are a {type(data).__name__}, not an xarray Dataset. Make one with read_counts.")
    if "counts" not in data:
        raise DataError("The data set has no variable 'counts'. Make one with read_counts.")
    for name in GRID:
        if name in data.coords and data[name].ndim == 0:
            data = data.expand_dims(name)
    if set(data["counts"].dims) != set(DIMS):
        raise DataError(
            f"The counts have dimensions {data['counts'].dims}. They need barcode, cell_type and time; "
            "rename them, or use read_counts."
        )
    for name in DIMS:
        if data.sizes[name] == 0:
            raise DataError(f"The data set has no {name} left. Select less narrowly.")
        if name in GRID and name not in data.coords:
            raise DataError(f"The data set has no labels for {name}. Add them with assign_coords.")
    data = data.assign_coords(cell_type=data["cell_type"].values.astype(str).tolist(), time=_days(data))
    if "barcode" not in data.coords:
        data = data.assign_coords(barcode=np.arange(data.sizes["barcode"]))
    for name in DIMS:
        index = data.get_index(name)
        if not index.is_unique:
            raise DataError(f"The data set has the {name} {index[index.duplicated()][0]} twice. Remove or pool one.")
    if not data.get_index("time").is_monotonic_increasing:
        data = data.sortby("time")
    return data.transpose("barcode", ..., *GRID)


def _days(data: xr.Dataset) -> np.ndarray:
    times, unit = data["time"].values, str(data["time"].attrs.get("units", "days"))
    if times.dtype.kind == "m":
        times, unit = times / np.timedelta64(1, "D"), "days"
    if times.dtype.kind not in "iuf" or unit_named(unit) != "days":
        raise DataError(
            "The data set's time must be numbers of days since transplant. "
            "read_counts(data['counts']) converts other units and dates."
        )
    valid = np.isfinite(times) & (times >= 0)
    if not valid.all():
        raise DataError(f"The data set has the time {times[~valid][0]}. Give days since transplant, from 0.")
    return times.astype(float)


def _on_grid(data: xr.Dataset, name: str) -> np.ndarray:
    variable = data[name]
    if variable.dtype.kind not in "iufbO" or not set(variable.dims) <= set(DIMS):
        raise DataError(f"The data set's {name} must be numbers by cell_type and time. Correct or drop it.")
    try:
        variable = variable.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise DataError(f"The data set's {name} holds text. Give numbers.") from error
    if "barcode" in variable.dims:
        # Dataset.where spreads every variable over the dimensions of its condition.
        lowest, variable = (variable.reduce(pick.reduce, "barcode") for pick in (np.fmin, np.fmax))
        if (lowest < variable).any():
            raise DataError(f"The data set's {name} differs between barcodes. Give one value for each sample.")
    return variable.variable.set_dims({dim: data.sizes[dim] for dim in GRID}).values.copy()


def _valid_counts(data: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The counts, zero where unsampled, and the mask of samples."""
    counts = data["counts"].values
    if counts.dtype.kind not in "iuf":
        raise DataError(f"The data set's counts are of type {counts.dtype}. Give numbers.")
    counts = counts.astype(float if counts.dtype.kind == "f" else np.int64, copy=False)
    lowest, highest = counts.min(axis=0), np.fmax.reduce(counts, axis=0)
    sampled = ~np.isnan(highest) & ((highest != 0) | (lowest < 0))
    if "sampled" in data:
        sampled &= _on_grid(data, "sampled") > 0
    faults = {
        "some missing counts. Use fillna(0) if those barcodes were not seen": np.isnan(lowest),
        "a negative count. Counts must be zero or more": lowest < 0,
        f"a count beyond the limit of {MAX_COUNT:.0e}. Correct it": highest > MAX_COUNT,
    }
    for fault, found in faults.items():
        if (found & sampled).any():
            raise DataError(f"The sample {sample_labels(data, found & sampled)[0]} has {fault}.")
    if not sampled.any():
        raise DataError("The data set has no sample with any counts. Check the file and what was selected.")
    if ((lowest != 0) | (highest != 0))[~sampled].any():
        counts = np.where(sampled, counts, 0)
    return counts, sampled


def _check_sizes(data: xr.Dataset) -> None:
    sampled = data["sampled"].values
    for name in PER_SAMPLE:
        values = grid_values(data, name)
        wrong = sampled & ((values <= 0) | np.isinf(values))
        if wrong.any():
            raise DataError(
                f"The {name} of {sample_labels(data, wrong)[0]} is {values[wrong][0]:g}. "
                "Give a positive number, or leave it missing if it is unknown."
            )
    size, total = grid_values(data, "sample_size"), grid_values(data, "total")
    wrong = sampled & (size > total * (1 + 1e-9))
    if wrong.any():
        raise DataError(
            f"The sample_size of {sample_labels(data, wrong)[0]}, {size[wrong][0]:g}, exceeds its total, "
            f"{total[wrong][0]:g}. Give the marked cells in the whole circulation as the total, "
            "not those per microlitre."
        )


def _count_kind(data: xr.Dataset) -> str:
    stated = data.attrs.get("count_kind")
    if stated is not None and stated not in COUNT_KINDS:
        raise DataError(f"count_kind is {stated!r}. {suggest(stated, COUNT_KINDS)}")
    if not is_whole(data["counts"].values):
        return "proportions"
    if stated is not None:
        return stated
    matches = depths(data) == grid_values(data, "sample_size")
    return "cells" if matches[data["sampled"].values].all() else "reads"
