"""Sample names such as ZH33_4.5m_Gr, which carry a time and a cell type."""

import re
from collections.abc import Sequence

from hemabayes.data.options import ReadOptions
from hemabayes.data.phrases import listing, time_label, times_label
from hemabayes.data.samples import Sample
from hemabayes.data.times import Time, parse_time
from hemabayes.errors import DataError, warn
from hemabayes.units import DAYS_PER

_NUMBER = r"\d+(?:[.,]\d+)?"
# A unit of one letter must touch its number: in 6_M, M may be monocytes.
_WITH_UNIT = rf"{_NUMBER}(?:[a-z]+|[_ .-][a-z]{{2,}})|(?:[a-z]+|[a-z]{{2,}}[_ .]){_NUMBER}"
_REPLICATE = re.compile(r"[_ .-]+(?:rep(?:licate)?[_ .-]?|r)(\d+)$", re.IGNORECASE)
_JOINTS = "_ .-"


def time_in_name(name: str, bare_unit: str | None = None) -> tuple[str, Time, str] | None:
    """The text before the name's one time, that time, and the text after it."""
    name = re.sub(r"^X(?=\d)", "", name)
    for pattern, unit in ((_WITH_UNIT, None), (_NUMBER, bare_unit)):
        found: list[tuple[int, int, Time]] = []
        for match in re.finditer(rf"(?<![a-z0-9])(?=({pattern})(?![a-z0-9]))", name, re.IGNORECASE):
            time = parse_time(re.sub(r"(?<=\d)[.-](?=[A-Za-z])", " ", match[1]), unit)
            # The 5m at the end of 4.5m is no second time.
            if time.day is not None and not (found and found[-1][1] == match.end(1)):
                found.append((match.start(1), match.end(1), time))
        if found:
            start, end, time = found[0]
            before, after = name[:start].rstrip(_JOINTS), name[end:].lstrip(_JOINTS)
            return (before, time, after) if len(found) == 1 else None
    return None


def samples_from_names(names: Sequence[str], origin: str, options: ReadOptions) -> list[Sample]:
    """Samples described by their names alone, with a warning that shows what was understood."""
    parts = _parts([_REPLICATE.sub("", name) for name in names], options.time_unit)
    if unclear := [name for name, part in zip(names, parts, strict=True) if not (part and part[0] + part[2])]:
        raise DataError(
            f"{origin}: no single time and cell type can be read from {listing(unclear)}. Give a sample "
            "sheet with --samples, or use names such as 4.5m_Gr (for a bare number, pass --time-unit). For "
            "a long table, name its columns with --count-column, --cell-type-column and --time-column."
        )
    befores, times, afters = zip(*filter(None, parts), strict=True)
    described = zip(names, times, _subjects_and_types(befores, afters, origin), strict=True)
    samples = [
        Sample(name, time, origin, cell_type, subject, key=key)
        for key, (name, time, (subject, cell_type)) in enumerate(described)
    ]
    warn(f"{origin} has no sample sheet. {_understood(samples)} If that is wrong, give one with --samples.")
    return samples


def _parts(names: list[str], unit: str | None) -> list[tuple[str, Time, str] | None]:
    """`time_in_name` of each name. A first word that all share, such as the mouse M1, is not their time."""
    parts = [time_in_name(name, unit) for name in names]
    first = names[0].partition("_")[0] + "_"
    if any(parts) or not all(name.startswith(first) for name in names):
        return parts
    rests = [time_in_name(name.removeprefix(first), unit) for name in names]
    if len({rest[1].day for rest in rests if rest}) < 2:
        return parts
    return [rest and ((first + rest[0]).rstrip("_"), rest[1], rest[2]) for rest in rests]


def _subjects_and_types(befores: Sequence[str], afters: Sequence[str], origin: str) -> list[tuple[str, str]]:
    if len(set(afters)) > 1 or not any(befores) or (afters[0] and len(set(befores)) == 1):
        if not all(afters):
            raise DataError(f"{origin}: the sample names follow different patterns. Give a sheet with --samples.")
        return list(zip(befores, afters, strict=True))
    pieces = [re.split(r"[_ .-]+", before, maxsplit=1) for before in befores]
    if all(len(piece) == 2 and piece[1].casefold() not in ("cell", "cells") for piece in pieces):
        return [(subject, cell_type) for subject, cell_type in pieces]
    if afters[0]:
        raise DataError(
            f"{origin}: {listing(dict.fromkeys(befores))} in the sample names could be subjects or "
            "cell types. Give a sheet with --samples."
        )
    return [("", before) for before in befores]


def _understood(samples: list[Sample]) -> str:
    times: dict[str, list[Time]] = {}
    for sample in sorted(samples, key=lambda sample: sample.time.day or 0.0):
        times.setdefault(sample.cell_type, []).append(sample.time)
    types: dict[str, list[str]] = {}
    for name, at in times.items():
        types.setdefault(times_label([time.day or 0.0 for time in at], at[0].unit), []).append(name)
    subjects = listing(dict.fromkeys(sample.subject for sample in samples if sample.subject))
    parts = [f"subject {subjects}"] * bool(subjects) + [f"{listing(types[at], 20)} at {at}" for at in types]
    text = f"Its sample names were read as {'; '.join(parts[:30])}."
    for name in times:
        if (stem := re.split(r"[_ .]", name)[0]) != name and stem in times:
            text += f" Note that {name} and {stem} are separate cell types."
    return text


def name_hint(sample: Sample, cell_types: set[str]) -> str:
    """A sentence if the sample's name says another time or cell type than its sheet; otherwise ''."""
    parts = time_in_name(sample.name)
    if parts and _differs(parts[1], sample.time):
        return f"The name {sample.name} suggests {time_label(parts[1].day or 0, parts[1].unit)}."
    words = set(re.split(r"[_ .-]+", sample.name))
    if len(others := words & cell_types) == 1 and sample.cell_type not in sample.name:
        return f"The name {sample.name} suggests {others.pop()}."
    return ""


def _differs(named: Time, listed: Time) -> bool:
    """Whether two times disagree. A name may be rounded, and one in another unit is only nominal."""
    early, late = sorted([named.day or 0.0, listed.day or 0.0])
    return late - early >= DAYS_PER[named.unit] / 2 if named.unit == listed.unit else late > 2 * early


def names_carry_times(samples: Sequence[Sample]) -> bool:
    """False if all names hold the same time, as when M1 is a mouse and no month."""
    return len({parts[1].day for sample in samples if (parts := time_in_name(sample.name))}) != 1
