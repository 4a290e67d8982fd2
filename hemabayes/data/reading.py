"""`read_counts`: from any form of counts to a data set."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import xarray as xr

from hemabayes.data.assembly import assemble
from hemabayes.data.columns import columns_like, squeezed
from hemabayes.data.dataset import DIMS, PER_SAMPLE, check_dataset
from hemabayes.data.options import ReadOptions, as_list
from hemabayes.data.phrases import flag, listing
from hemabayes.data.reshaping import filter_reads, subset
from hemabayes.data.sizes import refuse_totals_of_reads, with_sizes
from hemabayes.data.sources import Content, as_source, open_input
from hemabayes.data.table import Table, cell_text
from hemabayes.data.times import parse_time
from hemabayes.errors import DataError


def read_counts(
    source: Any,
    samples: Any = None,
    *,
    time_unit: str | None = None,
    transplant_date: str | date | None = None,
    subject: str | int | None = None,
    tissue: str | Sequence[str] | None = None,
    cell_types: Sequence[str] | None = None,
    exclude_times: Any = None,
    replicates: str | None = None,
    min_reads: int | None = None,
    sample_size: Any = None,
    total: Any = None,
    marked_cells: int | None = None,
    count_kind: str | None = None,
    barcode_column: str | Sequence[str] | None = None,
    sample_column: str | None = None,
    cell_type_column: str | None = None,
    time_column: str | None = None,
    count_column: str | None = None,
    subject_column: str | None = None,
    tissue_column: str | None = None,
    sample_size_column: str | None = None,
    total_column: str | None = None,
    missing: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    worksheet: str | None = None,
    samples_worksheet: str | None = None,
    times: Any = None,
    dims: Sequence[str] | None = None,
) -> xr.Dataset:
    """Read barcode counts. Nothing is filtered unless asked, and nothing ambiguous is guessed.

    Args:
        source: A file (CSV, TSV, xlsx, netCDF, rds or rda, perhaps compressed), or a DataFrame, array,
            DataArray or Dataset. A table may be wide or long.
        samples: The sample sheet, as a file or DataFrame, with each sample's name, cell type and time.
        time_unit: The unit of times written as bare numbers: "days", "weeks" or "months".
        transplant_date: The day from which dates are counted, as YYYY-MM-DD.
        subject: The subject to read, where there are several; also the element of an R list.
        tissue: The tissue or tissues to read, where there are several.
        cell_types: The cell types to keep. For an array without labels, its cell types in order.
        exclude_times: Times to leave out, as the file writes them or with a unit: [6.5, "38m", "sac"].
        replicates: "sum" pools samples of the same cell type and time.
        min_reads: Keep only barcodes with this many reads in some sample. See `filter_reads`.
        sample_size: Marked cells in each sample: a number, a mapping by cell type, or a type × time grid.
        total: Marked cells in circulation, in the same forms.
        marked_cells: The number of marked cells that engrafted.
        count_kind: "cells", "reads" or "proportions". By default it follows from the numbers.
        barcode_column: Like every `*_column`, the header to use where it is not a usual one. "none" ignores
            a subject, tissue, sample size or total column.
        missing: "zero" reads empty and NA counts as zero.
        decimal: "." or ",", where numbers such as 1.234 could be read two ways.
        encoding: The encoding of text files that are not UTF-8 and have no byte-order mark.
        worksheet: The worksheet or R object with the counts; `samples_worksheet` is the one with the sheet.
        times: The times of an array without labels.
        dims: The order of an array's axes, by default ("barcode", "cell_type", "time"), and for R files
            ("time", "cell_type", "barcode").
    """
    options = ReadOptions.from_arguments(locals())
    if samples is None and samples_worksheet is not None:
        samples = source
    name, content, remaining = open_input(source, "counts", worksheet, options)
    sheet = None if samples is None else _open_sheet(samples, samples_worksheet, options)
    if _is_data_set(content):
        data = _selected(content, name, sheet, options)
    else:
        data = assemble(as_source(content, name, sheet, remaining), remaining)
        if total is None and total_column is None and _has_bare_total(content, sheet):
            refuse_totals_of_reads(data, sheet.name if sheet else name)
    stated = {"marked_cells": marked_cells, "count_kind": count_kind}
    data = data.assign_attrs({key: value for key, value in stated.items() if value is not None})
    data = check_dataset(with_sizes(data, sample_size, total))
    if count_kind not in (None, data.attrs["count_kind"]):
        raise DataError(f"{name} has fractional counts, which cannot be {count_kind}. Drop --count-kind.")
    return data if min_reads is None else filter_reads(data, min_reads)


def _open_sheet(samples: Any, worksheet: str | None, options: ReadOptions) -> Table:
    name, sheet, _ = open_input(samples, "samples", worksheet, options)
    if not isinstance(sheet, Table):
        raise DataError(f"{name} is not a table. Give a sample sheet with a row for each sample.")
    return sheet


def _has_bare_total(*tables: Content | None) -> bool:
    """Whether totals stand under a header that does not say what they count."""
    found = (column for table in tables if isinstance(table, Table) for column in columns_like(table, "total"))
    return any(squeezed(column.header) == "total" for column in found)


def _is_data_set(content: Content) -> bool:
    """Whether the content is this package's own kind of data set, whose times are days."""
    if not isinstance(content, xr.Dataset) or "counts" not in content or set(content["counts"].dims) != set(DIMS):
        return False
    marks = {"sampled", *PER_SAMPLE, "display_time_unit", "count_kind", "marked_cells"}
    return not marks.isdisjoint([*content.data_vars, *content.attrs])


def _selected(content: Any, name: str, sheet: Table | None, options: ReadOptions) -> xr.Dataset:
    idle = [flag(key) for key in ("subject", "tissue", "transplant_date", "times") if getattr(options, key) is not None]
    idle += ["--samples"] * (sheet is not None) + ["--time-unit"] * (options.time_unit not in (None, "days"))
    if idle:
        raise DataError(f"{name} is already a data set of one subject, with times in days. Drop {listing(idle)}.")
    data = check_dataset(content)
    excluded = [parse_time(cell_text(time), data.attrs["display_time_unit"]) for time in as_list(options.exclude_times)]
    if wrong := [time.text for time in excluded if time.day is None]:
        raise DataError(f"{name} has no time {wrong[0]} to exclude. Give a number, or one with a unit as in 6m.")
    wanted = as_list(options.cell_types) or None
    return subset(data, cell_types=wanted, exclude_days=[time.day or 0.0 for time in excluded])
