"""Counts that are already a three-dimensional array."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from hemabayes.data.barcodes import first_repeat
from hemabayes.data.columns import has_role, time_header_unit
from hemabayes.data.dataset import DIMS
from hemabayes.data.limits import MAX_ENTRIES, MAX_SAMPLES, check_limit
from hemabayes.data.options import ReadOptions, as_list
from hemabayes.data.phrases import flag, quoted
from hemabayes.data.samples import Sample, Source
from hemabayes.data.table import cell_text
from hemabayes.data.times import parse_times, transplants_for
from hemabayes.data.wide import settle_missing
from hemabayes.errors import DataError
from hemabayes.units import unit_named


def array_source(array: xr.DataArray, name: str, options: ReadOptions) -> Source:
    """Samples from an array's labels. Axes are known by `dims`, by name, or else by order."""
    check_limit(name, array.size, MAX_ENTRIES, "entries")
    if array.ndim != 3 or array.dtype.kind not in "iuf" or array.size == 0:
        raise DataError(
            f"{name} has shape {array.shape} and type {array.dtype}. Give numbers by barcode, cell type and time."
        )
    barcode, cell_type, time = axes = _axes(array, name, options)
    array = array.transpose(*axes)
    check_limit(name, array[0].size, MAX_SAMPLES, "cell types × times")
    types = _labels(array, cell_type, None if cell_type in array.coords else options.cell_types, "cell_types", name)
    texts = _labels(array, time, options.times, "times", name)
    times = parse_times(texts, _unit(array[time], name, options), transplants_for(texts, options))
    samples = [
        Sample(f"{label} at {time.text}", time, name, label, key=row * len(times) + column)
        for row, label in enumerate(types)
        for column, time in enumerate(times)
    ]
    return Source(name, samples, partial(_load, array.values, _barcodes(array[barcode], name), options))


def _axes(array: xr.DataArray, name: str, options: ReadOptions) -> list[str]:
    """The array's dimensions for barcode, cell type and time."""
    dims, order = [str(dim) for dim in array.dims], options.axis_order
    roles = as_list(options.dims) or [_role(dim) for dim in dims]
    if options.dims is None and all(role in (None, usual) for role, usual in zip(roles, order, strict=True)):
        roles = list(order)
        sizes = dict(zip(roles, array.shape, strict=True))
        if dims[0] == "dim_0" and max(sizes["time"], sizes["cell_type"]) > max(50, sizes["barcode"]):
            roles = []
    if sorted(map(str, roles)) != sorted(DIMS):
        raise DataError(
            f"{name} has shape {array.shape}, and it is unclear which axis is which. "
            "Give barcode, cell_type and time in their order with --dims."
        )
    return [dims[roles.index(role)] for role in DIMS]


def _role(dim: str) -> str | None:
    if time_header_unit(dim) or has_role(dim, "date"):
        return "time"
    return next((role for role in DIMS if has_role(dim, role)), None)


def _labels(array: xr.DataArray, dim: str, given: object, option: str, name: str) -> list[str]:
    labels = as_list(given) if given is not None else list(array[dim].values) if dim in array.coords else []
    if len(labels) != array.sizes[dim]:
        raise DataError(
            f"{name} has {array.sizes[dim]} {option.replace('_', ' ')} but {len(labels)} labels for them. "
            f"Give them in order with {flag(option)}, and check the order of the axes (--dims)."
        )
    return [cell_text(label).strip() for label in labels]


def _unit(time: xr.DataArray, name: str, options: ReadOptions) -> str | None:
    stated = unit_named(str(time.attrs.get("units", ""))) or time_header_unit(str(time.name))
    if stated and options.time_unit not in (None, stated):
        raise DataError(f"{name} gives its times in {stated}, but --time-unit is {options.time_unit}. Drop it.")
    return stated or options.time_unit


def _barcodes(axis: xr.DataArray, name: str) -> np.ndarray:
    barcodes = axis.values
    if barcodes.dtype.kind not in "iu":
        barcodes = np.array([cell_text(barcode) for barcode in barcodes], object)
    if repeat := first_repeat(barcodes):
        raise DataError(
            f"{name}, positions {repeat[0] + 1} and {repeat[1] + 1}: duplicate barcode "
            f"{quoted(barcodes[repeat[0]])}. Add up or remove its entries."
        )
    return barcodes


def _load(
    counts: np.ndarray, barcodes: np.ndarray, options: ReadOptions, samples: list[Sample]
) -> tuple[np.ndarray, Iterator[np.ndarray]]:
    columns = [counts[:, *divmod(sample.key, counts.shape[2])] for sample in samples]
    settled = False
    for sample, values in zip(samples, columns, strict=True):
        if (wrong := (values < 0) | np.isinf(values)).any():
            raise DataError(
                f"{sample.origin}, {sample.name}, barcode {barcodes[wrong][0]}: {values[wrong][0]:g} "
                "is negative or infinite. A count must be a number, zero or more."
            )
        if not settled and np.isnan(values).any() and (values > 0).any():
            where = f"{sample.origin}, {sample.name}, barcode {barcodes[np.isnan(values)][0]}"
            settle_missing(where, bool((counts == 0).any()), options)
            settled = True
    return barcodes, (np.nan_to_num(values) for values in columns)
