"""CSV, TSV and their relatives."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

from hemabayes.data.limits import MAX_LINE_LENGTH, MAX_LINES, check_limit
from hemabayes.data.records import HEAD_ROWS, Record, table_from_records
from hemabayes.data.table import Table
from hemabayes.errors import DataError

# In order of preference: a file with semicolons may have a decimal comma in every row.
_SEPARATORS = "\t;,|"


def table_from_text(text: str, name: str) -> Table:
    """Parse a table, finding its separator."""
    check_limit(name, text.count("\n"), MAX_LINES, "lines")
    head = list(islice((line for line in _lines(text, name) if line.strip()), HEAD_ROWS))
    separator = max(_SEPARATORS, key=lambda candidate: _even_rows(head, candidate))
    lines: Iterable[str] = _lines(text, name)
    if 2 * _even_rows(head, separator) < len(head) and _even_rows(head, " ") > _even_rows(head, separator):
        separator, lines = " ", (line.strip() for line in lines)
    table = table_from_records(_records(lines, separator, name), name)
    return replace(table, point_is_decimal=separator == ",")


def _lines(text: str, name: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        if end - start > MAX_LINE_LENGTH:
            check_limit(name, end - start, MAX_LINE_LENGTH, "characters on one line")
        yield text[start:end]
        start = end


def _even_rows(lines: list[str], separator: str) -> int:
    """The most lines that `separator` splits into the same number of cells."""
    unquoted = (re.sub(r'"[^"]*"', "x", line) for line in lines)
    widths = Counter(len(line.split(None if separator == " " else separator)) for line in unquoted)
    return max((rows for width, rows in widths.items() if width > 1), default=0)


def _records(lines: Iterable[str], separator: str, name: str) -> Iterator[Record]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # An unclosed quote swallows the rows below it, which would otherwise vanish in silence.
            if reader.line_num > line and any(_holds_rows(cell, separator, len(cells)) for cell in cells):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f'{name}, line {line}: a quotation mark (") is not closed, or a cell is far too long. '
            "Close or remove the mark."
        ) from error


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    return "\n" in cell and cell.count(separator) >= max(1, width - 1)
