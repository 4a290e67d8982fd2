"""The statistics that a model predicts, with exact derivatives.

With N marked cells, the expected overlap of two samples is E[X_a X_b] / (N E[X_a] E[X_b]). A sample's
overlap with itself also holds the noise of drawing cells and then reads.
"""

from dataclasses import dataclass

import numpy as np

from hemabayes.jit import add_row, kernel, matrix, pack, vector
from hemabayes.model.model import Model
from hemabayes.process.equations import product_plan
from hemabayes.process.network import event_table
from hemabayes.process.solving import SEARCH_LIMIT, raw_moments
from hemabayes.statistics.design import TOTAL, Design
from hemabayes.statistics.observed import from_overlaps


@dataclass(frozen=True, eq=False)
class Expectation:
    """The tables of `expected_statistics` for one model and design."""

    index: np.ndarray
    numbers: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The statistics for the model's parameters followed by the design's nuisances."""
        return expected_statistics(self.index, self.numbers, values, np.zeros((len(values), 0)))[0]


def expectation(model: Model, design: Design, *, fisher: bool) -> Expectation:
    times = design.days / model.days_per_unit
    index, numbers = product_plan(event_table(model), len(model.hidden), design.samples_in(model), design.pairs, times)
    total = np.where(design.noise_from_total, design.total, 0.0)
    sizes = np.where(np.isnan(design.sample_size), 0.0, design.sample_size)
    return Expectation(
        pack(np.int64, index, design.pairs, design.table, design.samples[:, 0], [len(model.parameters), fisher]),
        pack(
            float,
            numbers,
            np.column_stack([sizes, total, 1 / design.reads]),
            design.retained,
            [design.centre, design.rows],
            design.concentration,
        ),
    )


@kernel
def expected_statistics(
    index: np.ndarray, numbers: np.ndarray, values: np.ndarray, seeds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The statistics, and their derivatives along `seeds`."""
    pairs, table, types, marked = matrix(index, 1), matrix(index, 2), vector(index, 3), vector(index, 4)[0]
    samples, factors, width = matrix(numbers, 1), vector(numbers, 2), seeds.shape[1]
    raw, raw_rows = raw_moments(vector(index, 0), vector(numbers, 0), values, seeds, SEARCH_LIMIT)
    count, cells = len(samples), values[marked]
    overlaps, rows = np.empty(len(pairs)), np.zeros((len(pairs), width))
    totals = np.empty(count)
    for a in range(count):
        totals[a] = cells * raw[a]
    for k in range(len(pairs)):
        a, b = pairs[k, 0], pairs[k, 1]
        scale = factors[k] / (totals[a] * raw[b])
        # The overlap is `square + linear + constant`, in which these scale as E[XX] / (N m m), 1 / (N m) and 1.
        square, linear, constant = raw[count + k] * scale, 0.0, 0.0
        if k < count:
            size, total, read_noise = samples[k, 0], samples[k, 1], samples[k, 2]
            noise = 1 / (size if size else values[marked + 1 + types[k]])
            if total:
                noise *= (total - size) / max(total - 1, 1.0)
                linear = factors[k] * noise * total / totals[k]
            else:
                linear, constant = -factors[k] * (1 - noise) / totals[k], factors[k] * noise
                if not size:
                    by_noise = (factors[k] - square + factors[k] / totals[k]) * (1 - read_noise)
                    add_row(rows, k, -by_noise * noise * noise, seeds, marked + 1 + types[k])
            scale *= (1 - noise) * (1 - read_noise)
            square, linear = raw[count + k] * scale, linear * (1 - read_noise)
            constant += (factors[k] - constant) * read_noise
        overlaps[k] = square + linear + constant
        if width:
            add_row(rows, k, scale, raw_rows, count + k)
            add_row(rows, k, -(square + linear) / raw[a], raw_rows, a)
            add_row(rows, k, -square / raw[b], raw_rows, b)
            add_row(rows, k, -(square + linear) / cells, seeds, marked)
    out, slopes = from_overlaps(
        table,
        overlaps,
        totals,
        vector(numbers, 3)[0],
        vector(numbers, 3)[1],
        vector(numbers, 4),
        vector(index, 4)[1] > 0,
    )
    out_rows = np.zeros((len(table), width))
    for k in range(len(table) if width else 0):
        if table[k, 0] == TOTAL:
            add_row(out_rows, k, 1 / raw[table[k, 1]], raw_rows, table[k, 1])
            add_row(out_rows, k, 1 / cells, seeds, marked)
        else:
            add_row(out_rows, k, slopes[k, 0], rows, table[k, 3])
            add_row(out_rows, k, slopes[k, 1], rows, table[k, 1])
            add_row(out_rows, k, slopes[k, 2], rows, table[k, 2])
    return out, out_rows
