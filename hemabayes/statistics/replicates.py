"""Simulated experiments that pass through what the real one did."""

import numpy as np

from hemabayes.model.model import Model
from hemabayes.process.lineages import DONE, grow_lineages
from hemabayes.process.network import PRODUCTION, event_table
from hemabayes.process.sampling import draw_blood, draw_reads
from hemabayes.statistics.design import SIMPSON, Design
from hemabayes.statistics.observed import summarise

CROWD = 100
"""Clones take aggregate steps from this size here, which moves their second moments by about 1%."""

_EVENTS_PER_CLONE = 20_000
_AMPLE = 1e3

Drawn = tuple[np.ndarray, np.ndarray, float]


class Replicator:
    """Simulates one model under one design. `values` are the parameters followed by the nuisances."""

    def __init__(self, model: Model, design: Design) -> None:
        self.model, self.design = model, design
        self.events = event_table(model)
        self.times = design.days / model.days_per_unit
        self.samples = design.samples_in(model)
        self._unscaled = [
            np.flatnonzero(self.events[:, 2] == model.compartments.index(name)) for name in design.unscaled_types(model)
        ]

    def rates(self, values: np.ndarray) -> np.ndarray:
        """The rates to simulate with.

        A production rate that no statistic depends on is set high, so that the blood is much larger than
        its samples, as real blood is.
        """
        rates = values[: len(self.events)].copy()
        for inflows in self._unscaled:
            if (self.events[inflows, 0] == PRODUCTION).all() and rates[inflows].any():
                rates[inflows] *= _AMPLE * self.model.days_per_unit / rates[inflows].sum()
        return rates

    def clones(self, stream: np.ndarray, rates: np.ndarray, barcodes: int) -> np.ndarray | None:
        """Cells in the blood by sample and barcode, or None if the process outgrows the simulator."""
        cells = np.empty((len(self.model.cell_types), len(self.times), barcodes), np.int64)
        budget = float(_EVENTS_PER_CLONE * barcodes)
        if grow_lineages(stream, self.events, rates, len(self.model.hidden), self.times, CROWD, budget, cells) != DONE:
            return None
        return cells[self.samples[:, 0], self.samples[:, 1]]

    def counts(self, stream: np.ndarray, values: np.ndarray, most: int) -> Drawn | None:
        """Counts by sample and barcode, totals, and the fraction of the marked cells that was simulated.

        With more than `most` marked cells, that many are simulated and samples shrink in proportion.
        """
        design = self.design
        marked, sizes = design.experiment(self.model, values)
        barcodes = min(round(marked), most)
        fraction, cells = barcodes / marked, self.clones(stream, self.rates(values), barcodes)
        if cells is None:
            return None
        drawn, totals = draw_blood(stream, cells[None], _scaled(sizes, fraction))
        if np.isfinite(design.reads).all():
            draw_reads(stream, drawn, _scaled(design.reads, fraction))
        counts = drawn[0]
        if design.min_reads:
            counts = counts[:, design.passing(counts, sizes)]
        elif design.rows != design.marked_cells:
            # Correlations depend on the share of rows that are all zero, so it is made the same as the data's.
            counts = counts[:, counts.any(axis=0)]
            if empty := round(counts.shape[1] * (design.rows / design.seen_rows - 1)):
                counts = np.pad(counts, ((0, 0), (0, empty)))
        return counts, totals[0] / fraction, fraction


def replicate_statistics(design: Design, drawn: Drawn | None, *, fisher: bool = False) -> np.ndarray:
    """The statistics of what `Replicator.counts` returned, on the scale of the whole experiment; NaN if undefined."""
    kinds = design.table[:, 0]
    if drawn is None or drawn[0].shape[1] < 2:
        return np.full(len(kinds), np.nan)
    values = summarise(design, drawn[0], drawn[1], fisher=fisher)
    values[kinds == SIMPSON] += np.log(drawn[2])
    return np.where(np.isfinite(values), values, np.nan)


def _scaled(amounts: np.ndarray, fraction: float) -> np.ndarray:
    return np.clip(np.rint(amounts * fraction), 1, 1e17).astype(np.int64)[None]
