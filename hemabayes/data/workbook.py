"""Excel workbooks."""

import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

from hemabayes.data.limits import MAX_LINES, MAX_WORKBOOK_BYTES, check_limit
from hemabayes.data.phrases import listing
from hemabayes.data.records import HEAD_ROWS, Record, table_from_records
from hemabayes.data.table import Table, cell_text, filled, unambiguous
from hemabayes.errors import DataError, InputError, suggest, warn
from hemabayes.text import check_size

# SyntaxError is the root of the XML parsers' errors.
_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, EOFError, LookupError, TypeError, ValueError, SyntaxError)


def table_from_workbook(raw: bytes, name: str, worksheet: str | None, option: str) -> Table:
    """One worksheet of an xlsx file. `option` is the flag that chooses it."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            check_size(name, len(raw), sum(part.file_size for part in archive.infolist()), MAX_WORKBOOK_BYTES)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheet = _choose(book.worksheets, name, worksheet, option)
            place = name if len(book.worksheets) == 1 else f"{name}, worksheet {sheet.title}"
            return table_from_records(_records(sheet, name), place, worksheet=True)
    except InputError:
        raise
    except _DAMAGE as error:
        raise DataError(f"{name} is not a readable xlsx workbook. Save it again as xlsx or CSV.") from error


def _choose(sheets: list[Any], name: str, wanted: str | None, option: str) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == str(wanted).strip().casefold():
                return sheet
        raise DataError(f"{name} has no worksheet {wanted!r}. {suggest(wanted, titles)}")
    used = [sheet for sheet in sheets if any(cells for _, cells in _records(sheet, name))]
    if len(used) < 2:
        return (used or sheets)[0]
    tables = [sheet for sheet in used if _holds_table(sheet, name)]
    if len(tables) != 1:
        raise DataError(
            f"{name} has the worksheets {listing(sheet.title for sheet in used)}. Choose one with {option}."
        )
    warn(f"{name}: the worksheet {tables[0].title} was read, since the others hold no table. See {option}.")
    return tables[0]


def _holds_table(sheet: Any, name: str) -> bool:
    """Whether a worksheet is more than notes, which take a column or two."""
    return sum(len(filled(cells)) > 2 for _, cells in islice(_records(sheet, name), HEAD_ROWS)) > 1


def _records(sheet: Any, name: str) -> Iterator[Record]:
    # The size that a worksheet declares is often wrong, and rows beyond it would be dropped.
    sheet.reset_dimensions()
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        check_limit(name, line, min(MAX_LINES, 2**20), "or more rows")
        cells = [unambiguous(value) if isinstance(value, float) else cell_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        yield line, cells
