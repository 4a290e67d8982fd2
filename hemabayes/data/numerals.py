"""Numbers as people write them: 246.0, 1e3, 4,5 and 1 234, and the 1.234 that could be either."""

import re
from collections.abc import Sequence

import numpy as np

from hemabayes.data.limits import MAX_COUNT
from hemabayes.data.phrases import quoted
from hemabayes.data.table import Column, Table
from hemabayes.errors import DataError

_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’\xa0\u202f\u2009])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_OTHER_MARK = {".": ",", ",": "."}


def parse_numbers(table: Table, columns: Sequence[Column], decimal: str | None, what: str) -> list[np.ndarray]:
    """The value of each label of each column, NaN where blank. All must be numbers, and none negative.

    Whether 1.234 has decimals or thousands is settled by the other numbers in these columns.
    """
    parsed, marks, doubtful = [], set(), []
    for column in columns:
        values, either, seen = _parse_column(table, column, what)
        parsed.append(values)
        doubtful.append(either)
        marks |= seen
    for column, values, either in zip(columns, parsed, doubtful, strict=True):
        for place in either:
            text = column.labels[place]
            mark = decimal or _decimal_mark(text[-4], marks, table)
            if mark is None:
                raise DataError(
                    f"{_cell(table, column, place)} could have decimals or thousands. "
                    "Say which mark is the decimal one with --decimal . or --decimal ,"
                )
            values[place] = float(text.replace(_OTHER_MARK[mark], "").replace(",", "."))
        _check_range(table, column, values, what)
    return parsed


def looks_numeric(column: Column) -> bool:
    """Whether most of the column's first labels are numbers."""
    labels = column.labels[~column.blanks()][:100].tolist()
    labels = [text.removesuffix("%").rstrip() for text in labels]
    return 2 * sum(bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text)) for text in labels) > len(labels)


def _parse_column(table: Table, column: Column, what: str) -> tuple[np.ndarray, list[int], set[str]]:
    """Values, the labels that could be read two ways, and the decimal marks that the rest prove."""
    values = np.full(len(column.labels), np.nan)
    digits = np.strings.isdecimal(column.labels)
    values[digits] = column.labels[digits].astype(float)
    others = np.flatnonzero(~digits & ~column.blanks())
    either: list[int] = []
    marks: set[str] = set()
    for place, text in zip(others.tolist(), column.labels[others].tolist(), strict=True):
        text = text.replace("\u2212", "-")
        if text.endswith("%") and what == "count" and _PLAIN.fullmatch(number := text[:-1].rstrip()):
            values[place] = float(number.replace(",", ".")) / 100
        elif _EITHER.fullmatch(text):
            either.append(place)
        elif _PLAIN.fullmatch(text):
            values[place] = float(text.replace(",", "."))
            marks.update(mark for mark in ".," if mark in text)
        elif grouped := _GROUPED.fullmatch(text):
            values[place] = float(text.replace(grouped[1], "").replace(",", "."))
            marks.update(grouped[2] or _OTHER_MARK.get(grouped[1], ""))
        else:
            raise DataError(f"{_cell(table, column, place)} is not a number. Correct this {what}.")
    return values, either, marks


def _decimal_mark(mark: str, proven: set[str], table: Table) -> str | None:
    if mark == "." and table.point_is_decimal and "," not in proven:
        return "."
    return next(iter(proven)) if len(proven) == 1 else None


def _check_range(table: Table, column: Column, values: np.ndarray, what: str) -> None:
    if (values < 0).any():
        raise DataError(
            f"{_cell(table, column, int(np.argmax(values < 0)))} is negative. A {what} must be zero or more; "
            "give values as measured, not logarithms or differences."
        )
    if (values > MAX_COUNT).any():
        raise DataError(
            f"{_cell(table, column, int(np.argmax(values > MAX_COUNT)))} is beyond the limit of "
            f"{MAX_COUNT:.0e}. Correct this {what}."
        )


def _cell(table: Table, column: Column, label: int) -> str:
    row = int(np.argmax(column.codes == label))
    return f"{table.where(row)}, column {column.header}: {quoted(column.labels[label])}"
