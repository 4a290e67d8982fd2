"""Units of time. Everything inside the package is in days."""

import re

DAYS_PER = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 30.0, "years": 360.0}

_SPELLINGS = {
    "hours": ("h", "hr", "hrs", "hour"),
    "days": ("d", "day"),
    "weeks": ("w", "wk", "wks", "week"),
    "months": ("m", "mo", "mos", "mon", "mth", "mths", "month"),
    "years": ("y", "yr", "yrs", "year"),
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in (unit, *spellings)}


def unit_named(word: str) -> str | None:
    """The key of `DAYS_PER` that `word` spells, if any."""
    return _UNITS.get(word.strip().lower())


def duration_in_days(text: str) -> float | None:
    """The length of a duration such as '5 days', '1.5wk' or 'day'; None if it is not one."""
    match = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)?\s*([A-Za-z]+)\s*", text)
    unit = unit_named(match[2]) if match else None
    if match is None or unit is None:
        return None
    return float(match[1] or 1) * DAYS_PER[unit]
