"""Times as laboratories write them, in days. A unit is never guessed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from hemabayes.data.columns import column_named, columns_like, has_role, missing_column, squeezed, time_header_unit
from hemabayes.data.limits import MAX_DAYS
from hemabayes.data.options import ReadOptions
from hemabayes.data.phrases import listing, quoted
from hemabayes.data.table import BLANKS, Column, Table, cell_text
from hemabayes.errors import DataError, warn
from hemabayes.units import DAYS_PER, unit_named

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"
_TIME = re.compile(rf"(?:([A-Za-z]+)[ _.]?)?({_NUMBER})(?:[ _-]?([A-Za-z]+)\.?)?", re.ASCII)
_CLEAR_DATES = (
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%d-%b-%Y",
    "%d-%b-%y",
    "%d %b %Y",
    "%d %B %Y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%d%b%Y",
)
_DAY_FIRST = tuple(f"%d{mark}%m{mark}{year}" for mark in "/.-" for year in ("%Y", "%y"))
_MONTH_FIRST = tuple(f"%m{mark}%d{mark}{year}" for mark in "/-" for year in ("%Y", "%y"))


@dataclass(frozen=True)
class Time:
    """A time as written and as understood. A `problem` matters only if the sample is used."""

    text: str
    day: float | None = None
    unit: str = "days"
    problem: str = ""


def parse_time(text: str, unit: str | None) -> Time:
    """Read 6, 6m, wk9 or 0060. `unit` is for bare numbers."""
    match = _TIME.fullmatch(text.strip())
    word = (match[1] or match[3]) if match else None
    if text in BLANKS:
        return Time(text, problem="no time. Fill it in")
    if match is None or (match[1] and match[3]) or (word and not unit_named(word)):
        return Time(
            text,
            problem=f"the time {quoted(text)}, which is not a number. Replace it with the time since "
            f"transplant, or leave it out with --exclude-times {quoted(text)}",
        )
    unit = unit_named(word) if word else unit
    if unit is None:
        return Time(text, problem=f"the time {text}, with no unit. Pass --time-unit days, weeks or months")
    return _checked(text, float(match[2].replace(",", ".")) * DAYS_PER[unit], unit)


def parse_times(texts: Sequence[str], unit: str | None, transplants: Sequence[str] = ()) -> list[Time]:
    """Read times or dates. `transplants` has the transplant date of each, where known."""
    transplants = transplants or [""] * len(texts)
    # One date such as 25/03/2020 shows the order of day and month for all.
    orders = [_DAY_FIRST, _MONTH_FIRST]
    for text in {*texts, *transplants}:
        if fitting := [order for order in (_DAY_FIRST, _MONTH_FIRST) if _date(text, order)]:
            orders = [order for order in orders if order in fitting]
    return [
        _since(text, transplant, orders) if _is_date(text) else parse_time(text, unit)
        for text, transplant in zip(texts, transplants, strict=True)
    ]


def read_times(table: Table, options: ReadOptions) -> list[Time]:
    """The time of each row of a table of samples."""
    column = _time_column(table, options)
    unit = time_header_unit(column.header, named_by_user="time" in options.columns)
    if unit and options.time_unit not in (None, unit):
        raise DataError(
            f"{table.name}: the column {column.header} is in {unit}, but --time-unit is {options.time_unit}. "
            "Drop the option, or rename the column."
        )
    texts = column.texts().tolist()
    for units in columns_like(table, "unit")[:1]:
        texts = [
            f"{text} {word}" if unit_named(word) and re.fullmatch(_NUMBER, text) else text
            for text, word in zip(texts, units.texts(), strict=True)
        ]
    dates = [column.texts().tolist() for column in columns_like(table, "transplant_date")]
    transplants = dates[0] if dates and options.transplant_date is None else transplants_for(texts, options)
    if has_role(column.header, "date"):
        # A spreadsheet's serial number for a date would pass for days since transplant.
        for row in (row for row, text in enumerate(texts) if re.fullmatch(r"\d{5,8}(\.\d*)?", text)):
            raise DataError(
                f"{table.where(row)}, column {column.header}: {texts[row]} is a number, not a date. "
                "Write dates as YYYY-MM-DD."
            )
    times = parse_times(texts, unit or options.time_unit, transplants)
    return [_unless_thousands(time, table, options) for time in times]


def _unless_thousands(time: Time, table: Table, options: ReadOptions) -> Time:
    """Day 1,080 and day 1.080 may both be three years."""
    match = re.fullmatch(r"\D*(\d\d?)([.,])(\d{3})\D*", time.text)
    if not match or time.day is None or time.unit != "days" or not int(match[1]):
        return time
    decimal = options.decimal or ("." if table.point_is_decimal and match[2] == "." else None)
    if decimal is None:
        return Time(time.text, problem=f"the time {time.text}, with decimals or thousands. Pass --decimal")
    return time if decimal == match[2] else _checked(time.text, float(match[1] + match[3]), "days")


def transplants_for(texts: Sequence[str], options: ReadOptions) -> list[str]:
    return [cell_text(options.transplant_date).strip()] * len(texts)


def time_columns(table: Table, options: ReadOptions) -> list[Column]:
    """The columns that could give the time, best kind first."""
    if "time" in options.columns:
        return [column_named(table, options.columns["time"], "time")]
    with_unit = [column for column in table.columns if time_header_unit(column.header)]
    with_unit.sort(key=lambda column: (column.is_empty(), DAYS_PER[time_header_unit(column.header) or ""]))
    plain, dates = columns_like(table, "time"), columns_like(table, "date")
    if options.transplant_date is not None and dates:
        return dates
    if options.time_unit:
        matching = [column for column in with_unit if time_header_unit(column.header) == options.time_unit]
        with_unit = matching or ([] if plain else with_unit)
    return [*with_unit, *plain] or dates


def _time_column(table: Table, options: ReadOptions) -> Column:
    found = time_columns(table, options)
    if not found:
        raise missing_column(table, "time")
    if "time" not in options.columns:
        _refuse_calendar(table, found[0])
    rounded = []
    for other in found[1:]:
        if options.time_unit is None and (unit := _finer_unit(other, found[0])):
            raise DataError(
                f"{table.name}: the column {found[0].header} seems rounded from {other.header}, which has no "
                f"unit. Pass --time-unit {unit} if {other.header} is in {unit}, or choose the rounded times "
                f"with --time-column {quoted(found[0].header)}."
            )
        if not (rows := _disagreement(found[0], other)):
            continue
        if wrong := _beyond_rounding(found[0], other, rows):
            raise DataError(
                f"{table.where(wrong[0])}: the columns {listing([found[0].header, other.header])} give "
                f"different times, {listing(quoted(each.texts()[wrong[0]]) for each in (found[0], other))}. "
                "Correct one, or choose one with --time-column."
            )
        rounded.append(other.header)
    if rounded:
        warn(
            f"{table.name}: times were read from {found[0].header}, of which {listing(rounded)} "
            "seem rounded values. Choose another column with --time-column."
        )
    return found[0]


def _refuse_calendar(table: Table, time: Column) -> None:
    """Beside a calendar year, a day or month is likely part of a date."""
    if squeezed(time.header) in ("day", "month") and all(re.fullmatch(r"[0-3]?\d", text) for text in time.texts()):
        for other in table.columns:
            if squeezed(other.header) == "year" and all(re.fullmatch(r"(19|20)\d\d", text) for text in other.texts()):
                raise DataError(
                    f"{table.name}: the columns {time.header} and {other.header} look like a calendar date. Write "
                    f"dates as YYYY-MM-DD in one column, or pass --time-column {time.header} if that is the time "
                    "since transplant."
                )


def _finer_unit(bare: Column, coarse: Column) -> str | None:
    """The unit in which a column of bare numbers would give the times of `coarse` before rounding."""
    long = time_header_unit(coarse.header)
    if long is None or time_header_unit(bare.header):
        return None
    pairs = {
        (one, day)
        for one, two in zip(bare.texts(), coarse.texts(), strict=True)
        if re.fullmatch(_NUMBER, one) and (day := parse_time(two, long).day) is not None
    }
    # Numbers no larger than the coarse ones are the same times again, or count the visits.
    if not any((parse_time(one, long).day or 0) > 2 * day + DAYS_PER[long] for one, day in pairs):
        return None
    for unit in ("days", "weeks", "months"):
        gaps = [abs((parse_time(one, unit).day or 0) - day) for one, day in pairs]
        if DAYS_PER[unit] < DAYS_PER[long] and max(gaps) < DAYS_PER[long]:
            return unit if max(gaps) > 0 else None
    return None


def _beyond_rounding(fine: Column, coarse: Column, rows: list[int]) -> list[int]:
    """Those of `rows` where a column in a longer unit is off by a whole unit or more."""
    short, long = time_header_unit(fine.header), time_header_unit(coarse.header)
    if short is None or long is None or short == long:
        return rows
    one, two = fine.texts(), coarse.texts()
    return [
        row
        for row in rows
        if abs((parse_time(one[row], short).day or 0) - (parse_time(two[row], long).day or 0)) >= DAYS_PER[long]
    ]


def _disagreement(first: Column, second: Column) -> list[int]:
    """Rows where two columns of times differ. A label with no unit, such as visit 3, cannot differ."""
    units = time_header_unit(first.header), time_header_unit(second.header)
    if units[0] is None:
        return [row for row, same in enumerate(first.texts() == second.texts()) if not same]
    pairs = zip(first.texts(), second.texts(), strict=True)
    days = [(parse_time(one, units[0]).day, parse_time(two, units[1]).day) for one, two in pairs]
    return [row for row, (one, two) in enumerate(days) if None not in (one, two) and one != two]


def _checked(text: str, day: float, unit: str) -> Time:
    if not 0 <= day <= MAX_DAYS:
        fault = "before the transplant" if day < 0 else f"beyond the limit of {MAX_DAYS:,} days"
        remedy = f"Correct it, or leave it out with --exclude-times={text}"
        return Time(text, problem=f"the time {text}, which is {fault}. {remedy}")
    return Time(text, round(day, 9), unit)


def _date(text: str, formats: Sequence[str]) -> datetime | None:
    text = re.sub(r"[ T]\d\d?:\d\d.*$", "", text)
    for layout in formats:
        try:
            return datetime.strptime(text, layout)
        except ValueError:
            continue
    return None


def _is_date(text: str) -> bool:
    return _date(text, _CLEAR_DATES + _DAY_FIRST + _MONTH_FIRST) is not None


def _since(text: str, transplant: str, orders: list[tuple[str, ...]]) -> Time:
    if transplant in BLANKS:
        return Time(text, problem=f"the date {text}, but no transplant date. Pass --transplant-date YYYY-MM-DD")
    if not _is_date(transplant):
        return Time(text, problem=f"the transplant date {quoted(transplant)}. Write it as YYYY-MM-DD")
    dates = []
    for written in (text, transplant):
        readings = {_date(written, _CLEAR_DATES + order) for order in orders or [()]}
        date = readings.pop()
        if readings or date is None:
            problem = f"the date {written}, whose order of day and month is unclear. Write dates as YYYY-MM-DD"
            return Time(text, problem=problem)
        dates.append(date)
    return _checked(text, (dates[0] - dates[1]).days, "days")
