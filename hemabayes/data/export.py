"""Writing tables that are safe to open in a spreadsheet."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hemabayes.data.dataset import check_dataset
from hemabayes.data.table import unambiguous
from hemabayes.errors import InputError
from hemabayes.files import PathLike, check_free, writing
from hemabayes.units import DAYS_PER

_FORMULA = re.compile(r"'*\s*[=+\-@]")
_VARIABLES = {"sample_size": "sample_size", "total": "blood_total", "depth": "depth_before_filter"}
_ATTRIBUTES = {
    "count_kind": "count_kind",
    "marked_cells": "marked_cells_transplanted",
    "min_reads": "filter_min_reads",
    "filter_effect": "filter_effect",
}


def write_csv(frame: pd.DataFrame | pd.Series, path: PathLike, overwrite: bool = False) -> None:
    """Write a table, with an apostrophe before any text that a spreadsheet would run as a formula.

    The index is written unless it merely numbers the rows. Names ending in .tsv or .txt get tabs, and
    those ending in .gz are compressed.
    """
    with writing(path, overwrite) as partial:
        _write(pd.DataFrame(frame), partial, Path(path))


def write_counts(data: xr.Dataset, counts_path: PathLike, sheet_path: PathLike, overwrite: bool = False) -> None:
    """Write a wide table and a sample sheet from which `read_counts` gives the same data."""
    data = check_dataset(data)
    if check_free(counts_path, overwrite).resolve() == check_free(sheet_path, overwrite).resolve():
        raise InputError(f"The counts and the sheet would both be {counts_path}. Give each its own name.")
    rows, columns = np.nonzero(data["sampled"].values)
    sheet = _sheet(data, rows, columns)
    barcodes = pd.Index(data["barcode"].values, name="barcode")
    counts = pd.DataFrame(data["counts"].values[:, rows, columns], barcodes, sheet["sample"].tolist(), copy=False)
    with writing(counts_path, overwrite) as counts_file, writing(sheet_path, overwrite) as sheet_file:
        _write(counts, counts_file, Path(counts_path))
        _write(sheet, sheet_file, Path(sheet_path))


def _sheet(data: xr.Dataset, rows: np.ndarray, columns: np.ndarray) -> pd.DataFrame:
    unit, types = data.attrs["display_time_unit"], data["cell_type"].values[rows]
    times = data["time"].values[columns] / DAYS_PER[unit]
    names = [f"{time:.12g}{unit[0]}_{name}" for time, name in zip(times, types, strict=True)]
    sheet = pd.DataFrame({"sample": names, "cell_type": types, unit: times})
    variables = {header: data[name].values[rows, columns] for name, header in _VARIABLES.items() if name in data}
    attributes = {header: data.attrs[name] for name, header in _ATTRIBUTES.items() if name in data.attrs}
    return sheet.assign(**variables, **attributes)


def _write(frame: pd.DataFrame, partial: Path, target: Path) -> None:
    safe = frame.copy(deep=False)
    for place, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(place, frame.iloc[:, place].astype(object).map(_guarded))
    safe.index, safe.columns = _guarded_labels(frame.index), _guarded_labels(frame.columns)
    name = target.name.lower()
    safe.to_csv(
        partial,
        sep="\t" if name.removesuffix(".gz").endswith((".tsv", ".txt")) else ",",
        index=not (isinstance(frame.index, pd.RangeIndex) and frame.index.name is None),
        compression="gzip" if name.endswith(".gz") else None,
        lineterminator="\n",
        float_format=unambiguous,
    )


def _guarded(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _guarded_labels(labels: pd.Index) -> pd.Index:
    if labels.nlevels > 1:
        levels = [_guarded_labels(labels.get_level_values(level)) for level in range(labels.nlevels)]
        return pd.MultiIndex.from_arrays(levels)
    guarded = labels if pd.api.types.is_numeric_dtype(labels.dtype) else labels.astype(object).map(_guarded)
    return guarded.rename(_guarded(labels.name))
