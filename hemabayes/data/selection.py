"""Choosing among samples, before any of their counts are read."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from hemabayes.data.columns import columns_like
from hemabayes.data.options import ReadOptions, as_list
from hemabayes.data.phrases import flag, listing, time_label
from hemabayes.data.samples import Sample
from hemabayes.data.table import Table, cell_text, folded
from hemabayes.data.times import parse_time
from hemabayes.errors import DataError, suggest, warn


def select_samples(samples: list[Sample], options: ReadOptions) -> list[Sample]:
    """The samples of one subject and tissue that the options keep, each with a cell type and a time."""
    origin = samples[0].origin
    if len(as_list(options.subject)) > 1:
        raise DataError("Subjects share no barcodes and cannot be pooled. Give --subject one name.")
    samples = _keep(samples, "subject", as_list(options.subject), "subject")
    _require_one(samples, "subject")
    samples = _keep(samples, "tissue", as_list(options.tissue), "tissue")
    excluded = _excluded(samples, as_list(options.exclude_times))
    samples = _keep(samples, "cell_type", as_list(options.cell_types), "cell_types")
    samples = [sample for sample in samples if sample.key not in excluded]
    if not samples:
        raise DataError(f"{origin}: no sample is left after --exclude-times. Exclude fewer.")
    if options.tissue is None:
        _require_one(samples, "tissue")
    for sample in samples:
        if not sample.cell_type:
            raise DataError(f"{sample.where}: {sample.title} has no cell type. Fill it in, or remove the row.")
        if sample.time.problem:
            usable = _usable(samples) if any(other.time.day is not None for other in samples) else ""
            raise DataError(f"{sample.where}: {sample.title} has {sample.time.problem}. {usable}".strip())
    return _one_spelling(samples)


def chosen_rows(table: Table, options: ReadOptions) -> tuple[Table, dict[str, Any]]:
    """The rows of the chosen subject and tissue, where a table of counts has such columns of its own.

    Also gives the label that all those rows now share, by role.
    """
    shared = {}
    for role in ("subject", "tissue"):
        wanted = [cell_text(name).strip() for name in as_list(getattr(options, role))]
        named = [column for column in table.columns if column.header == options.columns.get(role)]
        found = named if role in options.columns else columns_like(table, role)
        if len(wanted) != 1 or len(found) != 1 or found[0].is_empty():
            continue
        labels = found[0].labels.tolist()
        matches = np.array([folded(label) == folded(wanted[0]) for label in labels])
        if not matches.any():
            raise DataError(f"{table.name} has no {role} {wanted[0]!r}. {suggest(wanted[0], dict.fromkeys(labels))}")
        if (blank := found[0].blanks()).any():
            warn(f"{table.where(found[0].first_row(blank))}: rows with no {role} were left out.")
        table, shared[role] = table.take(np.flatnonzero(matches[found[0].codes])), wanted[0]
    return table, shared


def _spellings(samples: list[Sample], role: str) -> dict[str, str]:
    """The commonest spelling of each label, by its folded form."""
    spellings: dict[str, str] = {}
    for label, _ in Counter(getattr(sample, role) for sample in samples).most_common():
        spellings.setdefault(folded(label), label)
    return spellings


def _keep(samples: list[Sample], role: str, wanted: list, option: str) -> list[Sample]:
    if not wanted:
        return samples
    known, words = _spellings(samples, role), role.replace("_", " ")
    if not any(known):
        raise DataError(
            f"{samples[0].origin} names no {words}s, so {flag(option)} has nothing to choose from. "
            f"Drop the option, or name the column with {flag(role)}-column."
        )
    names = [cell_text(name).strip() for name in wanted]
    for name in names:
        if folded(name) not in known:
            raise DataError(f"{samples[0].origin} has no {words} {name!r}. {suggest(name, known.values())}")
    if unlabelled := [sample.line or sample.name for sample in samples if not getattr(sample, role)]:
        warn(f"{samples[0].origin}: samples with no {words} were left out ({listing(unlabelled)}).")
    keys = {folded(name) for name in names}
    return [sample for sample in samples if folded(getattr(sample, role)) in keys]


def _require_one(samples: list[Sample], role: str) -> None:
    labels = sorted(label or "(blank)" for label in _spellings(samples, role).values())
    if len(labels) > 1:
        usable = f" {_usable(samples)}" if role == "tissue" else ""
        raise DataError(
            f"{samples[0].origin} has {len(labels)} {role}s: {listing(labels, 20)}. "
            f"Choose one with {flag(role)}.{usable.rstrip()}"
        )


def _excluded(samples: list[Sample], times: list) -> set[int]:
    """The keys of samples at `times`, given as the file writes them or with a unit."""
    units = {sample.time.unit for sample in samples if sample.time.day is not None}
    unit, keys = units.pop() if len(units) == 1 else None, set()
    for text in (cell_text(time).strip() for time in times):
        day = parse_time(text, unit).day
        found = {
            sample.key
            for sample in samples
            if sample.time.text.casefold() == text.casefold() or (day is not None and sample.time.day == day)
        }
        if not found:
            known = listing(dict.fromkeys(sample.time.text for sample in samples), 30)
            raise DataError(f"{samples[0].origin} has no time {text} to exclude. Its times are {known}.")
        keys |= found
    return keys


def _usable(samples: list[Sample]) -> str:
    """Sentences on which samples could enter a fit."""
    types: dict[str, dict[str, list[str]]] = {}
    for sample in samples:
        if sample.time.day is not None:
            when = time_label(sample.time.day, sample.time.unit)
            types.setdefault(sample.tissue, {}).setdefault(when, []).append(sample.cell_type)
    paired = {
        tissue: [f"{when} ({', '.join(dict.fromkeys(names))})" for when, names in at.items() if len(set(names)) > 1]
        for tissue, at in types.items()
    }
    if not paired:
        return ""
    found = [f"{f'{tissue} at ' if tissue else ''}{listing(at, 4)}" for tissue, at in paired.items() if at]
    text = f"Usable, with a known time and two or more cell types: {'; '.join(found) or 'nothing'}."
    if unknown := dict.fromkeys(repr(sample.time.text) for sample in samples if sample.time.day is None):
        text += f" Samples at {listing(unknown)} have no known time."
    if max(map(len, paired.values())) < 2:
        text += " That is too little for a fit, which needs at least two such times."
    return text


def _one_spelling(samples: list[Sample]) -> list[Sample]:
    spellings = _spellings(samples, "cell_type")
    for label in dict.fromkeys(sample.cell_type for sample in samples):
        if label != spellings[folded(label)]:
            warn(f"{samples[0].origin}: the cell type {label} was read as {spellings[folded(label)]}.")
    return [replace(sample, cell_type=spellings[folded(sample.cell_type)]) for sample in samples]
