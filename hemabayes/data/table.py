"""A table of text that remembers where each row came from. Nothing is converted until its role is known."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hemabayes.data.limits import MAX_COLUMNS, MAX_ENTRIES, check_limit
from hemabayes.errors import DataError

TEXT = np.dtypes.StringDType()
BLANKS = ("", "NA", "N/A", "#N/A", "NaN", "na", "n/a", "nan", "NULL", "null", "None", "<NA>")
NUMBERED_ROWS = "(index)"
_PADDING = " \t\n\xa0\u2009\u202f\u200b\u3000\ufeff"
_FORMULA_GUARD = re.compile(r"^'(?='*\s*[=+\-@])")


@dataclass(frozen=True)
class Column:
    """Row i holds `labels[codes[i]]`. Counts repeat so much that this saves most memory and parsing."""

    header: str
    labels: np.ndarray
    codes: np.ndarray

    @classmethod
    def of(cls, header: str, cells: Any) -> "Column":
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        return cls(header, trimmed([cell_text(cell) for cell in distinct]), codes)

    def texts(self) -> np.ndarray:
        """Every row's text, as an array of Python strings."""
        labels = self.labels.astype(object)
        guarded = np.strings.startswith(self.labels, "'")
        labels[guarded] = [unguarded(label) for label in labels[guarded]]
        return labels[self.codes]

    def blanks(self) -> np.ndarray:
        """Which labels stand for a missing value."""
        return np.logical_or.reduce([self.labels == blank for blank in BLANKS])

    def is_empty(self) -> bool:
        return bool(self.blanks().all())

    def first_row(self, flagged: np.ndarray) -> int:
        """The first row whose label is flagged."""
        return int(np.argmax(flagged[self.codes]))

    def take(self, rows: np.ndarray) -> "Column":
        codes, used = pd.factorize(self.codes[rows])
        return Column(self.header, self.labels[used], codes.astype(np.int32))


@dataclass(frozen=True)
class Table:
    """Columns, with each row's number in its source. Row names are a first column with no header."""

    name: str
    columns: list[Column]
    lines: np.ndarray
    row_word: str = "line"
    point_is_decimal: bool = False

    def where(self, *rows: int) -> str:
        """'counts.csv, line 7', or 'counts.csv, lines 7 and 9'."""
        lines = " and ".join(str(self.lines[row]) for row in rows)
        return f"{self.name}, {self.row_word}{'s' * (len(rows) > 1)} {lines}"

    def take(self, rows: np.ndarray) -> "Table":
        return replace(self, columns=[column.take(rows) for column in self.columns], lines=self.lines[rows])

    def headers(self) -> list[str]:
        return [column.header for column in self.columns if column.header not in ("", NUMBERED_ROWS)]


def table_from_frame(frame: pd.DataFrame, name: str) -> Table:
    """A DataFrame as a table, with its index as row names unless that only numbers the rows."""
    check_limit(name, frame.shape[1], MAX_COLUMNS, "columns")
    check_limit(name, frame.size, MAX_ENTRIES, "cells")
    if frame.empty:
        raise DataError(f"{name} is empty. Give a table with at least one row and one column.")
    if frame.columns.nlevels > 1:
        raise DataError(f"{name} has several levels of column names. Join them, or stack it into a long table.")
    headers = [re.sub(r"^Unnamed: \d+$", "", cell_text(header).strip()) for header in frame.columns]
    columns = [Column.of(header, frame.iloc[:, place]) for place, header in enumerate(headers)]
    levels = [
        Column.of(cell_text(level), frame.index.get_level_values(place))
        for place, level in enumerate(frame.index.names)
        if level not in frame.columns
    ]
    if frame.index.names == [None] and frame.index.dtype.kind in "iu":
        # Numbers may be barcodes or mere positions, so any other column of names comes first.
        return Table(name, [*columns, replace(levels[0], header=NUMBERED_ROWS)], _rows(frame), "row", True)
    return Table(name, levels + columns, _rows(frame), "row", True)


def _rows(frame: pd.DataFrame) -> np.ndarray:
    return np.arange(1, len(frame) + 1)


def cell_text(cell: Any) -> str:
    """A value from a spreadsheet or a DataFrame, written so that nothing is lost."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", str(cell))
    if cell is None or pd.isna(cell) is True:
        return ""
    if isinstance(cell, float | np.floating):
        return repr(float(cell)).removesuffix(".0")
    if isinstance(cell, np.datetime64 | datetime.date):
        return pd.Timestamp(cell).date().isoformat()
    if isinstance(cell, np.timedelta64 | datetime.timedelta):
        return f"{pd.Timedelta(cell) / pd.Timedelta(days=1)} days"
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def unambiguous(number: float) -> str:
    """The number in full, with a fourth decimal where 1.234 could be taken for 1234."""
    text = repr(float(number)).removesuffix(".0")
    return text + "0" if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text) else text


def folded(label: str) -> str:
    """What is compared of a cell type, subject or tissue: not its case, letter width or a final period."""
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")


def trimmed(cells: Sequence[str] | np.ndarray) -> np.ndarray:
    """An array of text without stray spaces, visible or not."""
    return np.strings.strip(np.asarray(cells, dtype=TEXT), _PADDING)


def filled(cells: Iterable[str]) -> list[str]:
    """The cells that are not empty."""
    return [cell for cell in cells if cell.strip(_PADDING)]


def unguarded(text: str) -> str:
    """Text without the apostrophe that keeps a spreadsheet from running it as a formula."""
    return _FORMULA_GUARD.sub("", text)
