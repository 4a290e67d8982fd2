"""Long tables: a row for each barcode in each sample, usually with zeros omitted."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from hemabayes.data.barcodes import barcode_columns, first_repeat, identity, read_barcodes
from hemabayes.data.columns import (
    columns_like,
    find_column,
    is_annotation,
    is_known_header,
    missing_column,
    squeezed,
    time_header_unit,
)
from hemabayes.data.limits import MAX_SAMPLES, check_limit
from hemabayes.data.matching import match_sheet
from hemabayes.data.names import samples_from_names
from hemabayes.data.numerals import looks_numeric, parse_numbers
from hemabayes.data.options import ReadOptions
from hemabayes.data.phrases import flag, listing, quoted
from hemabayes.data.samples import LABEL_ROLES, NUMBER_ROLES, Sample, Source, read_sheet
from hemabayes.data.selection import chosen_rows
from hemabayes.data.table import NUMBERED_ROWS, Column, Table, folded
from hemabayes.data.times import parse_time, time_columns
from hemabayes.data.wide import settle_missing
from hemabayes.errors import DataError, warn

_MOST_GROUPS = 30


def is_long(table: Table, options: ReadOptions) -> bool:
    def has(role: str) -> bool:
        return role in options.columns or bool(columns_like(table, role))

    if "count" in options.columns:
        return True
    if columns_like(table, "cell_type") and time_columns(table, replace(options, columns={})):
        return True
    return has("count") and (has("cell_type") or _sample_column(table, options) is not None)


def long_source(table: Table, sheet: Table | None, options: ReadOptions) -> Source:
    all_rows = len(table.lines)
    table, shared = chosen_rows(table, options)
    if shared and sheet is not None:
        sheet, _ = chosen_rows(sheet, options)
    identifiers = barcode_columns(table, options) or [
        column for column in table.columns[:1] if not column.header and not looks_numeric(column)
    ]
    counts = find_column(table, "count", options)
    if not identifiers and counts is None:
        raise DataError(
            f"{table.name} has no barcode or count column among {listing(table.headers(), 12)}. If it is "
            "the sample sheet, give it with --samples, after the counts. Otherwise name those columns with "
            "--barcode-column and --count-column."
        )
    if not identifiers or counts is None:
        raise missing_column(table, "count" if identifiers else "barcode")
    names = _sample_column(table, options)
    if names is not None and sheet is not None:
        groups, samples = _listed_samples(table, names, sheet, options)
    elif names is not None and not (find_column(table, "cell_type", options) and time_columns(table, options)):
        groups, samples = _named_samples(table, names, options)
    else:
        groups, samples = _described_samples(table, names, options)
        if sheet is not None:
            samples = _with_facts(samples, read_sheet(sheet, None, replace(options, columns={})))
    if names is None:
        _report_unused_groups(table, groups, [*identifiers, counts], options)
    load = partial(_load, table, identifiers, counts, groups, options)
    return Source(table.name, samples, load, "subject" in shared and len(table.lines) < all_rows)


def _report_unused_groups(table: Table, groups: np.ndarray, used: list[Column], options: ReadOptions) -> None:
    """Subjects share no barcodes, so nothing else shows that those under an unusual header were pooled."""
    named = {squeezed(str(header)) for header in options.columns.values()}
    for column in table.columns:
        header = column.header
        if any(column is other for other in used) or is_annotation(header) or is_known_header(header):
            continue
        if squeezed(header) in named or header == NUMBERED_ROWS or "none" in named:
            continue
        labels = np.unique(column.labels[:10_000]).tolist()
        few = 1 < len(labels) <= min(_MOST_GROUPS, len(groups) / 5)
        if few and len(_groups(table, [column], groups)[1]) > len(np.unique(groups)):
            warn(
                f"{table.name}: the column {header} was ignored, so rows of {listing(labels, 4)} are in the "
                "same samples. If they are subjects or tissues, pass --subject-column or --tissue-column."
            )


def _sample_column(table: Table, options: ReadOptions) -> Column | None:
    named = [column for column in table.columns if column.header == options.columns.get("sample")]
    usual = [column for column in columns_like(table, "sample") if column.header.casefold() not in ("id", "name")]
    if len(usual) > 1 and not named:
        return find_column(table, "sample", options)
    return next(iter(named or usual), None)


def _groups(table: Table, columns: list[Column], within: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct combinations of text in order of appearance; also give the first row of each."""
    groups = np.zeros(len(columns[0].codes), np.int64) if within is None else within
    for column in columns:
        codes, distinct = pd.factorize(column.labels.astype(object))
        groups = pd.factorize(groups * len(distinct) + codes[column.codes])[0]
    if within is None:
        check_limit(table.name, groups.max() + 1, MAX_SAMPLES, "samples")
    return groups, np.unique(groups, return_index=True)[1]


def _listed_samples(table: Table, names: Column, sheet: Table, options: ReadOptions) -> tuple[np.ndarray, list[Sample]]:
    """Samples as the sheet describes them. What the table itself says of them must agree."""
    groups, firsts = _groups(table, [names])
    listed = names.take(firsts).texts().tolist()
    samples = match_sheet(listed, [False] * len(listed), table.name, sheet, options)
    by_key = {sample.key: sample for sample in samples}
    own = {role: found[0] for role in LABEL_ROLES if (found := columns_like(table, role))}
    own = {role: column for role, column in own.items() if options.columns.get(role) != "none"}
    if times := time_columns(table, replace(options, columns={})):
        own["time"] = times[0]
    for role, column in own.items():
        rows = _groups(table, [names, column])[1]
        if len(rows) > len(firsts):
            row = rows[~np.isin(rows, firsts)][0]
            raise DataError(
                f"{table.where(firsts[groups[row]], row)}: the sample {listed[groups[row]]} has two "
                f"values of {column.header}. Give each sample its own name."
            )
        for key, text in enumerate(column.take(firsts).texts()):
            if key in by_key and _contradicts(by_key[key], role, text, column.header):
                raise DataError(
                    f"{table.where(firsts[key])}: the {column.header} of {listed[key]} is {quoted(text)}, "
                    f"which differs from {by_key[key].where}. Correct one, or remove this column."
                )
            if key in by_key and role != "time" and not getattr(by_key[key], role):
                by_key[key] = replace(by_key[key], **{role: text})
    return groups, list(by_key.values())


def _contradicts(sample: Sample, role: str, text: str, header: str) -> bool:
    if role != "time":
        return folded(getattr(sample, role)) not in ("", folded(text))
    day = parse_time(text, time_header_unit(header) or sample.time.unit).day
    return None not in (day, sample.time.day) and day != sample.time.day


def _named_samples(table: Table, names: Column, options: ReadOptions) -> tuple[np.ndarray, list[Sample]]:
    labels = {role: column for role in LABEL_ROLES if (column := find_column(table, role, options))}
    groups, firsts = _groups(table, [names, *labels.values()])
    samples = samples_from_names(names.take(firsts).texts().tolist(), table.name, options)
    for column in time_columns(table, options)[:1]:
        for sample, text in zip(samples, column.take(firsts).texts(), strict=True):
            if _contradicts(sample, "time", text, column.header):
                raise DataError(
                    f"{table.where(firsts[sample.key])}: the {column.header} of {sample.name} is "
                    f"{quoted(text)}, which differs from its name. Correct one, or add a cell type column."
                )
    for role, column in labels.items():
        texts = column.take(firsts).texts()
        samples = [replace(sample, **{role: texts[sample.key]}) for sample in samples]
    return groups, samples


def _described_samples(table: Table, names: Column | None, options: ReadOptions) -> tuple[np.ndarray, list[Sample]]:
    """Samples from the table's own columns. Rows that differ only in spelling, as 6 and 6.0, are one."""
    roles = [find_column(table, role, options) for role in LABEL_ROLES]
    describing = [*filter(None, [names, *roles]), *time_columns(table, options), *columns_like(table, "unit")]
    if roles[0] is None:
        raise missing_column(table, "cell_type")
    groups, firsts = _groups(table, describing)
    _check_constant(table, groups, firsts, options)
    samples = read_sheet(table.take(firsts), names.take(firsts) if names else None, options)
    merged: dict[tuple, Sample] = {}
    keys = [merged.setdefault((sample.name, *_place(sample)), sample).key for sample in samples]
    return np.array(keys)[groups], list(merged.values())


def _place(sample: Sample) -> tuple:
    time = sample.time.text if sample.time.day is None else sample.time.day
    return (time, *(folded(getattr(sample, role)) for role in LABEL_ROLES))


def _check_constant(table: Table, groups: np.ndarray, firsts: np.ndarray, options: ReadOptions) -> None:
    for role in NUMBER_ROLES:
        if column := find_column(table, role, options):
            values = np.nan_to_num(parse_numbers(table, [column], options.decimal, role)[0])[column.codes]
            if (differs := values != values[firsts][groups]).any():
                row = int(np.argmax(differs))
                raise DataError(
                    f"{table.where(firsts[groups[row]], row)}: the column {column.header} differs within one "
                    f"sample. Correct it, or pass {flag(role)}-column none if it means something else."
                )


def _with_facts(samples: list[Sample], listed: list[Sample]) -> list[Sample]:
    """Add sample sizes and totals from a sheet that has cell types and times in place of names."""
    by_place: dict[tuple, list[Sample]] = {}
    for row in listed:
        if row.time.problem:
            raise DataError(f"{row.where}: the row has {row.time.problem}.")
        by_place.setdefault(_place(row)[:2], []).append(row)
    completed = []
    for sample in samples:
        rows = [row for row in by_place.get(_place(sample)[:2], []) if _describes(row, sample)]
        if len(rows) != 1 and not sample.time.problem:
            raise DataError(
                f"{listed[0].origin} has {len(rows)} rows for {sample.cell_type} at {sample.time.text} "
                f"({sample.where}). Give each sample one row, or drop --samples: these counts have their "
                "own cell types and times, so a sheet adds only sample sizes and totals."
            )
        completed.append(replace(sample, facts=sample.facts | (rows[0].facts if rows else {})))
    return completed


def _describes(row: Sample, sample: Sample) -> bool:
    """Whether a sheet's row fits a sample. Counts that name no replicate fit the row of any."""
    row = row if sample.replicate else replace(row, replicate="")
    return all(ours == theirs or not theirs for ours, theirs in zip(_place(sample), _place(row), strict=True))


def _load(
    table: Table,
    identifiers: list[Column],
    counts: Column,
    groups: np.ndarray,
    options: ReadOptions,
    samples: list[Sample],
) -> tuple[np.ndarray, Iterator[np.ndarray]]:
    rows = np.flatnonzero(np.isin(groups, [sample.key for sample in samples]))
    table, groups = replace(table, columns=[*identifiers, counts]).take(rows), groups[rows]
    counts = table.columns[-1]
    values = parse_numbers(table, [counts], options.decimal, "count")[0][counts.codes]
    if (doubtful := np.isnan(values) & np.isin(groups, np.unique(groups[values > 0]))).any():
        settle_missing(f"{table.where(int(np.argmax(doubtful)))}, column {counts.header}", True, options)
    codes, barcodes = pd.factorize(identity(read_barcodes(table, table.columns[:-1])))
    if options.replicates is None and (repeat := first_repeat(groups * len(barcodes) + codes)):
        raise DataError(
            f"{table.where(*repeat)}: duplicate barcode {quoted(barcodes[codes[repeat[0]]])} in one sample. "
            "If the rows are of different subjects or tissues, name that column with --subject-column or "
            "--tissue-column. If they are replicates, pass --replicates sum to pool them."
        )
    values, members = np.nan_to_num(values), pd.Series(groups).groupby(groups).indices
    chosen = (members[sample.key] for sample in samples)
    return barcodes, (np.bincount(codes[rows], values[rows], len(barcodes)) for rows in chosen)
