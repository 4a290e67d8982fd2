"""Telling kinds of input apart, by content and never by a file's extension."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hemabayes.data.arrays import array_source
from hemabayes.data.delimited import table_from_text
from hemabayes.data.long import is_long, long_source
from hemabayes.data.netcdf import SIGNATURES, parse_netcdf
from hemabayes.data.options import ReadOptions
from hemabayes.data.rfiles import R_ORDER, choose_r_object, is_r_file, read_r_objects
from hemabayes.data.samples import Source, read_sheet
from hemabayes.data.table import Table, table_from_frame
from hemabayes.data.wide import matrix_source, wide_source
from hemabayes.data.workbook import table_from_workbook
from hemabayes.errors import DataError
from hemabayes.text import decode, read_bytes

Content = Table | xr.Dataset | xr.DataArray
_PART_OPTIONS = {"counts": "--worksheet", "samples": "--samples-worksheet"}


def open_input(given: Any, role: str, worksheet: str | None, options: ReadOptions) -> tuple[str, Content, ReadOptions]:
    """The name and content of the counts or the sheet, and the options that remain to be applied."""
    name = f"The {role} {type(given).__name__}"
    if isinstance(given, str | os.PathLike):
        name = str(given)
        raw = read_bytes(given)
        if is_r_file(raw):
            objects = read_r_objects(raw, name)
            if worksheet is not None or role != "counts":
                name, given, _ = choose_r_object(objects, name, worksheet, _PART_OPTIONS[role])
            else:
                name, given, chosen = choose_r_object(objects, name, options.subject, "--subject")
                options = replace(options, subject=None if chosen else options.subject)
            options = replace(options, axis_order=R_ORDER)
        else:
            given = _parse(raw, name, role, worksheet, options)
    if isinstance(given, np.ndarray):
        given = xr.DataArray(given)
    if isinstance(given, xr.DataArray) and given.ndim == 2 and given.dims[1] in given.coords:
        given = given.to_pandas()
    if isinstance(given, pd.DataFrame | pd.Series):
        given = table_from_frame(pd.DataFrame(given), name)
    if not isinstance(given, Content):
        raise DataError(f"{name} cannot be read. Give a file name, a DataFrame, an array or a DataArray.")
    return name, given, options


def as_source(content: Content, name: str, sheet: Table | None, options: ReadOptions) -> Source:
    """The samples of a table or an array."""
    if isinstance(content, Table):
        return (long_source if is_long(content, options) else wide_source)(content, sheet, options)
    if isinstance(content, xr.Dataset):
        content = _only_array(content, name)
    if content.ndim == 2 and sheet is not None:
        return _matrix_source(content, name, sheet, options)
    if sheet is not None:
        raise DataError(f"{name} carries its own cell types and times, and takes no sample sheet. Drop --samples.")
    return array_source(content, name, options)


def _parse(raw: bytes, name: str, role: str, worksheet: str | None, options: ReadOptions) -> Content:
    if raw.startswith(SIGNATURES):
        return parse_netcdf(raw, name)
    if raw.startswith(b"PK\x03\x04"):
        return table_from_workbook(raw, name, worksheet, _PART_OPTIONS[role])
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{name} is an old or password-protected Excel file. Save it as xlsx or CSV.")
    return table_from_text(decode(raw, name, options.encoding), name)


def _only_array(data: xr.Dataset, name: str) -> xr.DataArray:
    arrays = [variable for variable in data.data_vars.values() if variable.ndim == 3]
    if "counts" not in data and len(arrays) != 1:
        raise DataError(f"{name} has no variable 'counts'. Give that name to the barcode × cell type × time array.")
    return data["counts"] if "counts" in data else arrays[0]


def _matrix_source(matrix: xr.DataArray, name: str, sheet: Table, options: ReadOptions) -> Source:
    """A barcode × sample array, whose columns are in the order of the sheet's rows."""
    if matrix.shape[1] != len(sheet.lines):
        raise DataError(
            f"{name} has {matrix.shape[1]} columns and the sheet {len(sheet.lines)} rows. "
            "Give a row for each barcode, and a column for each row of the sheet."
        )
    frame = pd.DataFrame(matrix.to_pandas()).rename_axis("barcode").rename(columns=lambda place: place + 1)
    return matrix_source(table_from_frame(frame, name), read_sheet(sheet, None, options), options)
