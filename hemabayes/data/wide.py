"""Wide tables: a row for each barcode and a column for each sample."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from hemabayes.data.barcodes import barcode_columns, first_repeat, identity, read_barcodes
from hemabayes.data.columns import columns_like, has_role, is_annotation, squeezed, time_header_unit
from hemabayes.data.matching import match_sheet
from hemabayes.data.names import samples_from_names, time_in_name
from hemabayes.data.numerals import looks_numeric, parse_numbers
from hemabayes.data.options import ReadOptions
from hemabayes.data.phrases import listing, quoted
from hemabayes.data.samples import Sample, Source
from hemabayes.data.selection import chosen_rows
from hemabayes.data.table import NUMBERED_ROWS, Column, Table
from hemabayes.errors import DataError, warn

_SUMMARIES = ("total", "totals", "sum", "grandtotal", "totalreads", "colsums", "mean", "average")


def wide_source(table: Table, sheet: Table | None, options: ReadOptions) -> Source:
    """Samples from the columns that the sheet lists or, with no sheet, whose names describe a sample."""
    table, shared = chosen_rows(table, options)
    named = barcode_columns(table, options)
    columns = [column for column in table.columns if not any(column is other for other in named)]
    _check_headers(table)
    _refuse_mixed_rows(table, options)
    optional = [_is_no_sample(column, first=column is table.columns[0]) for column in columns]
    if sheet is not None:
        _refuse_transposed(table, sheet)
        samples = match_sheet([column.header for column in columns], optional, table.name, sheet, options)
    else:
        samples = _named_samples(table, columns, optional, options)
    samples = [
        replace(sample, **{role: getattr(sample, role) or label for role, label in shared.items()})
        for sample in samples
    ]
    keys = {sample.key for sample in samples}
    identifiers = named or _row_names(table, [column for key, column in enumerate(columns) if key not in keys])
    return Source(table.name, samples, partial(_load, table, columns, identifiers, options))


def matrix_source(table: Table, samples: list[Sample], options: ReadOptions) -> Source:
    """A table of barcodes followed by one column for each of `samples`, in order."""
    return Source(table.name, samples, partial(_load, table, table.columns[1:], table.columns[:1], options))


def settle_missing(where: str, has_zeros: bool, options: ReadOptions) -> None:
    """Allow missing counts to be zeros if the user says so, or if that is how the source writes zero."""
    if options.missing == "zero":
        return
    if has_zeros:
        raise DataError(
            f"{where}: the count is missing, which may or may not mean zero. "
            "Fill it in, or pass --missing zero if the barcode was not seen."
        )
    warn(f"{where}: this and every other missing count was read as zero, since there are no other zeros.")


def _check_headers(table: Table) -> None:
    if len(table.columns) < 2:
        raise DataError(f"{table.name} has only one column. Separate its cells by tabs, commas or semicolons.")
    seen = set()
    for place, column in enumerate(table.columns):
        if not looks_numeric(column):
            continue
        if not column.header and place > 1:
            raise DataError(
                f"{table.name}: column {place + 1} has numbers but no name. Name it or remove it. "
                "If all names are one column too far left, insert an empty first header cell."
            )
        if column.header and column.header in seen:
            raise DataError(f"{table.name} has two columns named {column.header}. Give each its own name.")
        seen.add(column.header)


def _refuse_transposed(table: Table, sheet: Table) -> None:
    if 2 <= len(table.lines) <= 2 * len(sheet.lines) and not looks_numeric(table.columns[0]):
        rows = set(table.columns[0].texts()) - set(table.headers())
        if any(2 * len(rows.intersection(column.texts())) > len(table.lines) for column in sheet.columns):
            raise DataError(
                f"{table.name} has a row for each sample of {sheet.name}. Transpose it, so that rows are barcodes."
            )


def _refuse_mixed_rows(table: Table, options: ReadOptions) -> None:
    for role in ("subject", "tissue"):
        for column in columns_like(table, role):
            if options.columns.get(role) != "none" and len(labels := set(column.texts())) > 1:
                raise DataError(
                    f"{table.name}: the column {column.header} puts rows of {listing(sorted(labels))} in one "
                    f"wide table. Choose one with --{role}, or pass --{role}-column none to use them all."
                )


def _is_no_sample(column: Column, first: bool) -> bool:
    if is_annotation(column.header):
        return True
    # A sample with stray text in it must be refused, not passed over as an annotation.
    return (first or not looks_numeric(column)) and time_in_name(column.header) is None


def _named_samples(table: Table, columns: list[Column], optional: list[bool], options: ReadOptions) -> list[Sample]:
    keys = [key for key, skip in enumerate(optional) if not skip]
    if not keys:
        raise DataError(f"{table.name} has no columns of counts. Check that it is the table of counts.")
    samples = samples_from_names([columns[key].header for key in keys], table.name, options)
    return [replace(sample, key=key) for sample, key in zip(samples, keys, strict=True)]


def _row_names(table: Table, spare: list[Column]) -> list[Column]:
    """The barcodes of a table with no usual header for them: its first column, or a DataFrame's index."""
    first = [column for column in spare if column is table.columns[0] and not time_in_name(column.header)]
    index = [column for column in spare if column.header == NUMBERED_ROWS]
    if first and not first[0].header and _numbers_rows(first[0]):
        second = [column for column in spare if column is table.columns[1] and not looks_numeric(column)]
        # R and pandas number the rows in front of the real names. Those that repeat are annotations.
        if second and 2 * len(set(second[0].texts())) > len(table.lines):
            return second
    if index and first and first[0].header and looks_numeric(first[0]):
        warn(f"{table.name}: the column {first[0].header} is no listed sample, and was read as barcodes.")
    if not first and not index:
        warn(f"{table.name} has no column of barcodes, so its rows were numbered. See --barcode-column.")
    return first or index


def _numbers_rows(column: Column) -> bool:
    start = column.labels[column.codes[:3]].tolist()
    return start in (["0", "1", "2"], ["1", "2", "3"])


def _load(
    table: Table, columns: list[Column], identifiers: list[Column], options: ReadOptions, samples: list[Sample]
) -> tuple[np.ndarray, Iterator[np.ndarray]]:
    chosen = [columns[sample.key] for sample in samples]
    values = parse_numbers(table, chosen, options.decimal, "count")
    for column, numbers in zip(chosen, values, strict=True):
        if (blank := np.isnan(numbers)).any() and (numbers > 0).any():
            has_zeros = any((others == 0).any() for others in values)
            settle_missing(f"{table.where(column.first_row(blank))}, column {column.header}", has_zeros, options)
            break
    values = [np.nan_to_num(numbers) for numbers in values]
    rows = _barcode_rows(table, identifiers, chosen, values)
    barcodes = _distinct_barcodes(table, identifiers, rows)
    return barcodes, (numbers[column.codes[rows]] for column, numbers in zip(chosen, values, strict=True))


def _barcode_rows(
    table: Table, identifiers: list[Column], chosen: list[Column], values: list[np.ndarray]
) -> np.ndarray | slice:
    """The rows of barcodes. One of totals would pass for the largest clone, and one of times for a clone."""
    if not identifiers:
        return slice(None)
    names = identifiers[0]
    short = np.flatnonzero(np.strings.str_len(names.labels) <= 24)
    short = short[np.strings.isalpha(np.strings.replace(names.labels[short], " ", "").astype("U3"))]
    flagged = np.zeros(len(names.labels), bool)
    flagged[short] = [_is_no_barcode(label) for label in names.labels[short].tolist()]
    dropped = flagged[names.codes]
    for row in (0, -1):
        dropped[row] |= _is_sum_of_rest(row, chosen, values)
    for row in np.flatnonzero(dropped)[:5]:
        label = names.labels[names.codes[row]]
        warn(f"{table.where(row)}: the row {quoted(label)} describes the samples, and was left out.")
    return np.flatnonzero(~dropped) if dropped.any() else slice(None)


def _is_no_barcode(label: str) -> bool:
    if not label.strip("ACGTNacgtn"):
        return False
    return squeezed(label) in _SUMMARIES or has_role(label, "time") or time_header_unit(label) is not None


def _is_sum_of_rest(row: int, chosen: list[Column], values: list[np.ndarray]) -> bool:
    """Whether a row is the total, whatever it is called. In a tiny table that could be chance."""
    evidence = 0
    for column, numbers in zip(chosen, values, strict=True):
        counts = numbers[column.codes]
        if not np.isclose(2 * counts[row], counts.sum(), rtol=1e-9, atol=0):
            return False
        evidence += int(np.count_nonzero(counts) > 3)
    return evidence >= 3


def _distinct_barcodes(table: Table, identifiers: list[Column], rows: np.ndarray | slice) -> np.ndarray:
    if not identifiers:
        return np.arange(len(table.lines))
    if not isinstance(rows, slice):
        table = replace(table, columns=identifiers).take(rows)
        identifiers = table.columns
    barcodes = read_barcodes(table, identifiers)
    if repeat := first_repeat(identity(barcodes)):
        raise DataError(
            f"{table.where(*repeat)}: duplicate barcode "
            f"{quoted(barcodes[repeat[1]])}. Add up or remove its rows, or name the columns that tell them "
            "apart with --barcode-column."
        )
    return barcodes
