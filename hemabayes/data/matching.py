"""Matching the samples in a table of counts with the rows of a sample sheet."""

import difflib
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hemabayes.data.columns import columns_like, find_column, missing_column
from hemabayes.data.limits import MAX_SAMPLES, check_limit
from hemabayes.data.options import ReadOptions
from hemabayes.data.phrases import listing
from hemabayes.data.samples import Sample, read_sheet
from hemabayes.data.table import Column, Table
from hemabayes.errors import DataError, warn


def _as_r_writes(name: str) -> str:
    """What is left of a name both before and after R's make.names."""
    return re.sub(r"^x(?=[\d._])", "", re.sub(r"\W", ".", name.casefold()))


def _loosest(name: str) -> str:
    return _as_r_writes(name).replace("_", ".")


# From strict to loose, so that CD16+ and CD16- stay apart wherever the file still tells them apart.
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    lambda name: " ".join(name.casefold().split()),
    _as_r_writes,
    _loosest,
)


def match_sheet(
    names: Sequence[str], optional: Sequence[bool], origin: str, sheet: Table, options: ReadOptions
) -> list[Sample]:
    """The samples that have both counts and a row in the sheet, in the order of the counts.

    An `optional` name, such as that of an annotation, needs no row.
    """
    check_limit(sheet.name, len(sheet.lines), MAX_SAMPLES, "samples")
    column = _name_column(sheet, names, options)
    listed = column.texts().tolist()
    rows = _pair(names, listed, sheet)
    if not rows:
        shown = [name for name, skip in zip(names, optional, strict=True) if not skip] or names
        raise DataError(
            f"None of the samples in {sheet.name} ({listing(listed, 3)}) is in {origin} "
            f"({listing(shown, 3)}). Check that the files belong together, or name the sheet's column of "
            "names with --sample-column."
        )
    unlisted = [name for key, name in enumerate(names) if key not in rows and not optional[key]]
    taken = set(rows.values())
    _report_leftovers(unlisted, {name: row for row, name in enumerate(listed) if row not in taken}, origin, sheet)
    keys = sorted(rows)
    used = np.array([rows[key] for key in keys])
    samples = read_sheet(sheet.take(used), column.take(used), options)
    return [replace(sample, key=key) for sample, key in zip(samples, keys, strict=True)]


def _name_column(sheet: Table, names: Sequence[str], options: ReadOptions) -> Column:
    """The column that the user named, or else the one that holds most of `names`."""
    if "sample" in options.columns and (named := find_column(sheet, "sample", options)):
        return named
    wanted = {_loosest(name) for name in names if name}
    usual = columns_like(sheet, "sample")

    def overlap(column: Column) -> int:
        return len(wanted.intersection(map(_loosest, column.texts())))

    # A column of row numbers could match samples called 1, 2, 3 better than the true names do.
    best = max(usual if any(map(overlap, usual)) else [*usual, *sheet.columns], key=overlap)
    if not usual and not overlap(best):
        raise missing_column(sheet, "sample")
    return best


def _pair(names: Sequence[str], listed: list[str], sheet: Table) -> dict[int, int]:
    """The sheet's row for each position in `names` that has one."""
    rows: dict[int, int] = {}
    for spell in _SPELLINGS:
        taken = set(rows.values())
        free: dict[str, list[int]] = {}
        for row, name in enumerate(listed):
            if row not in taken and name:
                free.setdefault(spell(name), []).append(row)
        claimed: dict[int, str] = {}
        for key, name in enumerate(names):
            if key in rows or not (found := free.get(spell(name))):
                continue
            if len(found) > 1:
                raise DataError(
                    f"{sheet.where(*found[:2])}: both rows match the sample {name}. "
                    "List each sample once, under a name that differs in a letter or digit."
                )
            if found[0] in claimed:
                raise DataError(
                    f"{sheet.where(found[0])}: {listed[found[0]]} matches both {claimed[found[0]]} and "
                    f"{name} in the counts. Give each sample its own name."
                )
            rows[key], claimed[found[0]] = found[0], name
    return rows


def _report_leftovers(unlisted: list[str], unused: dict[str, int], origin: str, sheet: Table) -> None:
    for name in unlisted[:50]:
        # Long names from one template are mostly alike, so a slip is a few characters at any length.
        cutoff = max(0.8, 1 - 3 / max(len(name), 1))
        for close in difflib.get_close_matches(name, list(unused)[:500], n=1, cutoff=cutoff):
            raise DataError(
                f"{sheet.where(unused[close])}: {close} has no counts, while {name} in {origin} is not "
                "in the sheet. If they are one sample, correct the name; if not, remove that row."
            )
    if unlisted:
        warn(f"{origin} has counts for {listing(unlisted)}, left out because {sheet.name} does not list them.")
    if absent := [name for name in unused if name]:
        warn(f"{sheet.name} lists {listing(absent)}, for which {origin} has no counts.")
