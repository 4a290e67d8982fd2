"""Simulating a barcoding experiment."""

import json
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hemabayes.data.dataset import make_dataset
from hemabayes.errors import InputError, LimitError, whole_number
from hemabayes.model.loading import ModelLike, load_model
from hemabayes.model.model import Model
from hemabayes.process.lineages import CROWD, DONE, MAX_CLONE, TOO_MANY_CELLS, grow_lineages
from hemabayes.process.network import checked_days, event_table
from hemabayes.process.sampling import draw_blood, draw_reads, sample_grid
from hemabayes.process.variates import new_stream
from hemabayes.running import checked_seed, progress_bar

MAX_ENTRIES = 400_000_000
MAX_EVENTS = 2e9

_FIRST_BLOCK = 200
_BLOCK = 4000


def simulate(
    model: ModelLike,
    days: ArrayLike,
    *,
    barcodes: int = 20_000,
    sample_size: Any = 10_000,
    read_depth: Any = None,
    seed: int | None = None,
) -> xr.Dataset:
    """Follow `barcodes` marked cells at the model's values, and sample each mature type on each of `days`.

    `sample_size` is the number of marked cells in a sample, or None for every cell; where the blood has
    fewer, all are taken. With `read_depth`, counts are that many reads of the sampled cells. Both take one
    number, a mapping by cell type, or an array by cell type and time. Barcodes never seen keep their rows.
    """
    model, days, seed = load_model(model), checked_days(days), checked_seed(seed)
    if (np.diff(days) <= 0).any():
        raise InputError("days must rise from each to the next. Sort them and remove repeats.")
    barcodes = whole_number("barcodes", barcodes)
    sizes, depths = (
        None if given is None else np.rint(sample_grid(name, given, model.cell_types, days)).astype(np.int64)
        for name, given in (("sample_size", sample_size), ("read_depth", read_depth))
    )
    stream = new_stream(np.random.default_rng(seed))
    counts = mature_cells(stream, model, model.vector(), days, barcodes)
    counts, totals = (counts, counts.sum(axis=2)) if sizes is None else draw_blood(stream, counts, sizes)
    if depths is not None:
        draw_reads(stream, counts, depths)
    data = make_dataset(
        counts.transpose(2, 0, 1),
        cell_types=model.cell_types,
        days=days,
        sample_size=totals if sizes is None else np.minimum(sizes, totals),
        total=totals,
        marked_cells=barcodes,
        count_kind="cells" if depths is None else "reads",
        time_unit="months" if days[-1] > 120 else "days",
    )
    return data.assign_attrs(simulated_from=json.dumps(model.to_dict()), seed=seed)


def mature_cells(
    stream: np.ndarray, model: Model, rates: np.ndarray, days: np.ndarray, barcodes: int, crowd: int = CROWD
) -> np.ndarray:
    """Every clone's mature cells, as cell type × time × barcode, or a LimitError."""
    shape = (len(model.cell_types), len(days))
    if barcodes * shape[0] * shape[1] > MAX_ENTRIES:
        raise LimitError(
            f"barcodes × cell types × days is above the limit of {MAX_ENTRIES:,}. Simulate fewer barcodes."
        )
    events, times = event_table(model), days / model.days_per_unit
    cells = np.empty((*shape, barcodes), np.int64)
    # A block may spend a few times its share of the budget, so a hopeless run is refused by its first one.
    edges = [0, *range(_FIRST_BLOCK, barcodes, _BLOCK), barcodes]
    with progress_bar(barcodes, "Simulating", "barcodes", delay=2.0) as bar:
        for first, last in pairwise(edges):
            block = np.empty((*shape, last - first), np.int64)
            budget = min(2 * MAX_EVENTS / barcodes, 2.5e5) * max(last - first, _FIRST_BLOCK)
            status = grow_lineages(stream, events, rates, len(model.hidden), times, crowd, budget, block)
            if status != DONE:
                raise _refusal(model, days, status)
            cells[:, :, first:last] = block
            bar.update(last - first)
    if barcodes * float(cells.max()) > 1e18 and cells.sum(axis=2, dtype=float).max() > 1e18:
        raise _refusal(model, days, TOO_MANY_CELLS)
    return cells


def _refusal(model: Model, days: np.ndarray, status: int) -> LimitError:
    problem = (
        f"grows past the limit of {MAX_CLONE:.0e} cells in a clone or 1e+18 in the blood"
        if status == TOO_MANY_CELLS
        else f"needs more hidden events than the limit of 250,000 a barcode or {2 * MAX_EVENTS:.0e} in all"
    )
    return LimitError(
        f"Model {model.name} {problem} by day {days[-1]:g}. Lower its self-renewal, stop earlier, "
        "or check that time_unit is right."
    )
