"""From the rows of a file or worksheet to a table: titles, headers, row names and ragged rows."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import pandas as pd

from hemabayes.data.columns import is_known_header
from hemabayes.data.limits import MAX_COLUMNS, MAX_ENTRIES, check_limit
from hemabayes.data.table import Column, Table, filled, trimmed, unguarded
from hemabayes.errors import DataError

Record = tuple[int, list[str]]
HEAD_ROWS = 200
_CHUNK_CELLS = 200_000
_NUMBER = re.compile(r"\s*[-+]?\d[\d.,]*\s*")


def table_from_records(records: Iterator[Record], name: str, *, worksheet: bool = False) -> Table:
    """Build a table from numbered rows. Those of a `worksheet` may omit their empty last cells."""
    records = (record for record in records if "".join(record[1]).strip())
    head = list(islice(records, HEAD_ROWS))
    if not head:
        raise DataError(f"{name} is empty. Give a table with a header and at least one row.")
    check_limit(name, max(len(cells) for _, cells in head), MAX_COLUMNS, "columns")
    start = _header_position([cells for _, cells in head])
    body = [record for record in head[start + 1 :] if not _is_comment(record[1])]
    if not body:
        raise DataError(f"{name} has a header but no rows. Give a table with at least one row.")
    headers = [unguarded(header) for header in trimmed(head[start][1]).tolist()]
    place = Table(name, [], np.array([]), "row" if worksheet else "line")
    if _has_row_names(headers, [cells for _, cells in body], worksheet):
        headers.insert(0, "")
    return _without_empty_columns(_collect(_even(chain(body, records), headers, place), headers, place))


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not any(_NUMBER.fullmatch(cell) for cell in cells[1:])


def _header_position(rows: list[list[str]]) -> int:
    """The first row about as full as the table, unless it is a title and one just below has usual names."""
    widths = Counter(len(row) for row in reversed(rows))
    usual = widths.most_common(1)[0][0]
    used = {place for row in rows if len(row) == usual for place, cell in enumerate(row) if cell.strip()}
    full = [place for place, row in enumerate(rows) if len(filled(row)) >= max(2, 0.6 * len(used))]
    if not full:
        return 0
    for place in full[:10]:
        if place != full[0] and any(_NUMBER.fullmatch(cell) for cell in rows[place]):
            break
        if sum(map(is_known_header, rows[place])) >= 2:
            return place
    first = full[0]
    if first + 2 < len(rows) and _is_title(rows[first], rows[first + 1]):
        return first + 1
    return first


def _is_title(row: list[str], below: list[str]) -> bool:
    return (
        len(filled(row)) < len(filled(below))
        and not any(_NUMBER.fullmatch(cell) for cell in below)
        and (not below[0].strip() or is_known_header(below[0]))
    )


def _has_row_names(headers: list[str], rows: list[list[str]], worksheet: bool) -> bool:
    """Whether the header lacks a cell for the first column, as R writes it."""
    if worksheet:
        # Rows of a worksheet end at their last value, so they say little about the table's width.
        rows = [row for row in rows if len(row) >= len(headers)]
    longer = [row for row in rows if len(row) == len(headers) + 1]
    if 2 * len(longer) <= len(rows) or not headers[0]:
        return False
    # If names stand under "barcode" already, it is the last column that lacks a header.
    if is_known_header(headers[0]) and all(
        _NUMBER.fullmatch(row[1]) and not _NUMBER.fullmatch(row[0]) for row in longer
    ):
        return False
    # A separator at the end of every row also makes rows longer, but leaves their last cells empty.
    return any(row[-1].strip() for row in longer)


def _even(records: Iterator[Record], headers: list[str], place: Table) -> Iterator[Record]:
    """Rows as wide as the header. One that is shorter may have lost any cell, so it is refused."""
    width = len(headers)
    named = max((position + 1 for position, header in enumerate(headers) if header), default=0)
    least = 0 if place.row_word == "row" else named
    for line, cells in records:
        if _is_comment(cells):
            continue
        if len(cells) != width:
            if len(cells) < least or filled(cells[width:]):
                raise DataError(
                    f"{place.name}, {place.row_word} {line}: the row has {len(cells)} cells where the table "
                    f"has {width}. Complete or remove it, and quote any text that contains the separator."
                )
            cells = cells[:width] + [""] * (width - len(cells))
        yield line, cells


def _collect(records: Iterator[Record], headers: list[str], place: Table) -> Table:
    labels: list[list[np.ndarray]] = [[] for _ in headers]
    codes: list[list[np.ndarray]] = [[] for _ in headers]
    offsets, lines, rows = [0] * len(headers), [], 0
    while chunk := _next_chunk(records, len(headers)):
        lines.append(chunk[0])
        rows += len(chunk[0])
        check_limit(place.name, rows * len(headers), MAX_ENTRIES, "or more cells")
        for position, cells in enumerate(chunk[1].T):
            chunk_codes, distinct = pd.factorize(cells)
            codes[position].append((chunk_codes + offsets[position]).astype(np.int32))
            labels[position].append(trimmed(distinct))
            offsets[position] += len(distinct)
    columns = [Column(header, np.concatenate(labels.pop(0)), np.concatenate(codes.pop(0))) for header in headers]
    return replace(place, columns=columns, lines=np.concatenate(lines))


def _next_chunk(records: Iterator[Record], width: int) -> tuple[np.ndarray, np.ndarray] | None:
    # One flat list, because many living lists would keep the garbage collector busy.
    lines: list[int] = []
    flat: list[str] = []
    for line, cells in islice(records, _CHUNK_CELLS // width):
        lines.append(line)
        flat += cells
    return (np.array(lines), np.fromiter(flat, object, len(flat)).reshape(-1, width)) if lines else None


def _without_empty_columns(table: Table) -> Table:
    columns = [column for column in table.columns if column.header or (column.labels != "").any()]
    return replace(table, columns=columns)
