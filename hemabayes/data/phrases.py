"""Pieces of messages."""

from collections.abc import Iterable

from hemabayes.units import DAYS_PER


def listing(items: Iterable[object], most: int = 8) -> str:
    """'a, b and c', cut short after `most` items."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def quoted(text: object) -> str:
    """A value from a file, in quotes and not too long."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def time_label(day: float, unit: str) -> str:
    """'month 4.5' for day 135 in months."""
    return f"{unit[:-1]} {day / DAYS_PER[unit]:g}"


def times_label(days: Iterable[float], unit: str) -> str:
    """'months 1, 2 and 4.5'."""
    numbers = list(dict.fromkeys(f"{day / DAYS_PER[unit]:g}" for day in days))
    return f"{unit if len(numbers) > 1 else unit[:-1]} {listing(numbers, 30)}"


def flag(option: str) -> str:
    """The command-line spelling of an option."""
    return "--" + option.replace("_", "-")
