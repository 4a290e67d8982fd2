"""From a source of samples to a data set."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from hemabayes.data.barcodes import true_barcodes
from hemabayes.data.cells import effective_size
from hemabayes.data.dataset import GRID, PER_SAMPLE, is_whole, make_dataset
from hemabayes.data.limits import MAX_ENTRIES, check_limit
from hemabayes.data.names import name_hint, names_carry_times
from hemabayes.data.options import ReadOptions
from hemabayes.data.phrases import listing, time_label
from hemabayes.data.samples import Sample, Source
from hemabayes.data.selection import select_samples
from hemabayes.errors import DataError, warn

Places = dict[tuple[int, int], list[Sample]]


def assemble(source: Source, options: ReadOptions) -> xr.Dataset:
    """The chosen samples on their grid. `count_kind` is left unset unless the sheet states it."""
    samples = select_samples(source.samples, options)
    types = list(dict.fromkeys(sample.cell_type for sample in samples))
    days = sorted({sample.time.day or 0.0 for sample in samples})
    places: Places = {}
    for sample in samples:
        places.setdefault((types.index(sample.cell_type), days.index(sample.time.day or 0.0)), []).append(sample)
    _check_places(places, set(types), options)
    _report_numbered_types(samples, types)
    barcodes, columns = source.load([sample for pooled in places.values() for sample in pooled])
    check_limit(source.name, len(barcodes) * len(types) * len(days), MAX_ENTRIES, "barcodes × cell types × times")
    if not (real := true_barcodes(barcodes, source.name)).all():
        barcodes, columns = barcodes[real], (column[real] for column in columns)
    counts, sums = _fill(places, columns, (len(types), len(days), len(barcodes)))
    _report_empty(samples, sums, source.name)
    if source.had_other_subjects or len({sample.subject.casefold() for sample in source.samples}) > 1:
        # Another subject's barcodes are not unseen clones of this one.
        seen = counts.any(axis=(1, 2))
        counts, barcodes = counts[seen], barcodes[seen]
    units = {sample.time.unit for sample in samples}
    unit = units.pop() if len(units) == 1 else "days"
    data = make_dataset(counts, cell_types=types, days=days, barcodes=barcodes, sampled=counts.any(axis=0))
    data.attrs = {"display_time_unit": unit, **_shared_facts(samples)}
    for name in PER_SAMPLE:
        grid = np.full(counts.shape[1:], np.nan)
        for place, pooled in places.items():
            grid[place] = _pooled_fact(name, pooled, sums)
        if not np.isnan(grid).all():
            data[name] = (GRID, grid)
    return data


def _check_places(places: Places, types: set[str], options: ReadOptions) -> None:
    """Refuse two samples in one place, and warn of names that contradict their sheet."""
    for pooled in places.values():
        if len(pooled) > 1 and options.replicates is None:
            raise DataError(_clash(pooled[0], pooled[1], types))
    listed = [sample for pooled in places.values() for sample in pooled if sample.line]
    if not names_carry_times(listed):
        return
    doubts = [(sample, hint) for sample in listed if (hint := name_hint(sample, types))]
    for sample, hint in doubts[:3]:
        warn(f"{sample.where}: {sample.name} is listed as {_place(sample)}. {hint} Check the sheet.")
    if len(doubts) > 3:
        warn(f"The names {listing(sample.name for sample, _ in doubts[3:])} also differ from their sheet.")


def _report_numbered_types(samples: list[Sample], types: list[str]) -> None:
    """Replicates entered as the cell types Gr_1 and Gr_2 would leave a gap in Gr, as would T cells in T cell."""
    stems = {name: re.sub(r"(?i)[_ .-]+(r|rep|replicate)?[_ .-]?\d$|(?<=[a-z]{3})s$", "", name) for name in types}
    for stem in types:
        numbered = [name for name in types if name != stem and stems[name] == stem]
        for first in [sample for sample in samples if sample.line and sample.cell_type in numbered][:1]:
            warn(
                f"{first.where}: {listing([*numbered, stem])} were read as separate cell types. If they are "
                f"one type, call them all {stem}, and pass --replicates sum if they are replicates."
            )


def _place(sample: Sample) -> str:
    return f"{sample.cell_type} at {time_label(sample.time.day or 0.0, sample.time.unit)}"


def _clash(first: Sample, second: Sample, types: set[str]) -> str:
    where = first.origin
    if first.line:
        word, one = first.line.split()
        where += f", {word}s {' and '.join(sorted([one, second.line.split()[1]], key=int))}"
    who = f"{first.name} and {second.name}" if first.name != second.name else "two samples"
    hints = "".join(f"{hint} " for sample in (first, second) if (hint := name_hint(sample, types)))
    return (
        f"{where}: {who} are both {_place(first)}. {hints}"
        f"Correct the {'sheet' if first.line else 'labels'}, or pass --replicates sum to pool them."
    )


def _fill(
    places: Places, columns: Iterable[np.ndarray], shape: tuple[int, int, int]
) -> tuple[np.ndarray, dict[int, float]]:
    """The counts by barcode, cell type and time, and each sample's sum by its key."""
    counts, sums = np.zeros(shape), {}
    order = [(place, sample) for place, pooled in places.items() for sample in pooled]
    for (place, sample), column in zip(order, columns, strict=True):
        counts[place] += column
        sums[sample.key] = float(column.sum())
    by_barcode = counts.transpose(2, 0, 1)
    whole = is_whole(counts.reshape(-1))
    return np.ascontiguousarray(by_barcode, np.int64 if whole else float), sums


def _report_empty(samples: list[Sample], sums: dict[int, float], name: str) -> None:
    empty = [sample.name or _place(sample) for sample in samples if sums[sample.key] == 0]
    if len(empty) == len(samples):
        raise DataError(f"{name}: every count is zero or missing. Check the file and what was selected.")
    if empty:
        warn(f"{name}: all counts are zero or missing in {listing(empty)}, treated as not sampled.")


def _pooled_fact(name: str, pooled: list[Sample], sums: dict[int, float]) -> float:
    pooled = [sample for sample in pooled if sums[sample.key] > 0] or pooled[:1]
    values = np.array([sample.facts.get(name, np.nan) for sample in pooled])
    for sample, value in zip(pooled, values, strict=True):
        if value == 0 and sums[sample.key] > 0:
            raise DataError(
                f"{sample.where}: {sample.title} has counts, but its {name} is 0. Leave it empty if unknown."
            )
    if len(pooled) == 1 or name == "depth":
        return float(values.sum())
    if name == "sample_size":
        return float(effective_size(values, np.array([sums[sample.key] for sample in pooled])))
    if np.fmin.reduce(values) < np.fmax.reduce(values):
        raise DataError(
            f"{pooled[0].where}: the replicates of {_place(pooled[0])} have different totals. "
            "Give them one, as they come from the same blood, or pass --total-column none if that column "
            "holds reads or anything else."
        )
    return float(np.fmax.reduce(values))


def _shared_facts(samples: list[Sample]) -> dict[str, Any]:
    """What a sheet repeats on every row because it holds for the whole experiment."""
    facts = {}
    for name in ("count_kind", "marked_cells", "min_reads", "filter_effect"):
        values = {sample.facts.get(name, "") for sample in samples}
        values = {value for value in values if value != "" and value == value}
        if len(values) > 1:
            raise DataError(f"{samples[0].origin}: {name} differs between samples. Give one value for all.")
        if values:
            facts[name] = int(values.pop()) if name == "min_reads" else values.pop()
    return facts
