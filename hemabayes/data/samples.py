"""What is known about each sample, and reading it from a sample sheet."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hemabayes.data.columns import find_column, missing_column, report_near_misses
from hemabayes.data.limits import MAX_SAMPLES, check_limit
from hemabayes.data.numerals import parse_numbers
from hemabayes.data.options import ReadOptions
from hemabayes.data.table import BLANKS, Column, Table
from hemabayes.data.times import Time, read_times

LABEL_ROLES = ("cell_type", "subject", "tissue", "replicate")
NUMBER_ROLES = ("sample_size", "total", "depth", "marked_cells", "min_reads", "filter_effect")


@dataclass(frozen=True)
class Sample:
    """One column of counts. `key` finds it in its source; `origin` and `line` say where it was described."""

    name: str
    time: Time
    origin: str
    cell_type: str
    subject: str = ""
    tissue: str = ""
    replicate: str = ""
    facts: dict[str, Any] = field(default_factory=dict)
    line: str = ""
    key: int = 0

    @property
    def where(self) -> str:
        return f"{self.origin}, {self.line}" if self.line else self.origin

    @property
    def title(self) -> str:
        return self.name or "the sample"


@dataclass(frozen=True)
class Source:
    """Counts of any layout. `load` gives the barcodes and then each chosen sample's counts."""

    name: str
    samples: list[Sample]
    load: Callable[[list[Sample]], tuple[np.ndarray, Iterable[np.ndarray]]]
    had_other_subjects: bool = False


def read_sheet(sheet: Table, names: Column | None, options: ReadOptions) -> list[Sample]:
    """One sample for each row."""
    check_limit(sheet.name, len(sheet.lines), MAX_SAMPLES, "samples")
    labels = {role: _labels(column) for role in LABEL_ROLES if (column := find_column(sheet, role, options))}
    if "cell_type" not in labels:
        raise missing_column(sheet, "cell_type")
    for role in ("sample_size", "total"):
        report_near_misses(sheet, role, options)
    facts = {
        role: parse_numbers(sheet, [column], options.decimal, role.replace("_", " "))[0][column.codes].tolist()
        for role in NUMBER_ROLES
        if (column := find_column(sheet, role, options))
    }
    if kinds := find_column(sheet, "count_kind", options):
        facts["count_kind"] = [kind.lower() for kind in _labels(kinds)]
    titles = _labels(names) if names else [""] * len(sheet.lines)
    return [
        Sample(
            titles[row],
            time,
            sheet.name,
            **{role: values[row] for role, values in labels.items()},
            facts={role: values[row] for role, values in facts.items()},
            line=f"{sheet.row_word} {sheet.lines[row]}",
            key=row,
        )
        for row, time in enumerate(read_times(sheet, options))
    ]


def _labels(column: Column) -> list[str]:
    return ["" if text in BLANKS else " ".join(text.split()) for text in column.texts()]
