"""The covariance of the statistics, from barcodes simulated at a pilot estimate.

The observed barcodes cannot supply it: counts are heavy-tailed, and a data set that happens to lack large
clones would both miss its expectation and claim to be precise.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from hemabayes.errors import LimitError
from hemabayes.jit import kernel
from hemabayes.model.model import Model
from hemabayes.process.network import DEATH, DIFFERENTIATION, INITIAL, SELF_RENEWAL
from hemabayes.process.variates import binomial, new_stream, poisson
from hemabayes.statistics.design import STATISTICS, TOTAL, Design
from hemabayes.statistics.observed import from_overlaps, product_sums
from hemabayes.statistics.replicates import Replicator

BARCODES = 80_000

# The covariance is a linearisation, which understates the directions in which it is nearly singular.
_RIDGE = 0.0005
_BLOCK = 2000
_MOST_GROWTH = 1e8


def simulate_covariance(
    model: Model, design: Design, values: np.ndarray, rng: np.random.Generator, barcodes: int = BARCODES
) -> np.ndarray:
    """The covariance of observed less expected statistics, on Fisher's scale.

    Each statistic is linearised in one barcode's counts, and the covariance is taken over simulated barcodes.
    """
    stream, (marked, sizes) = new_stream(rng), design.experiment(model, values)
    strata = list(_strata(Replicator(model, design), stream, values, barcodes))
    totals = marked * np.sum([weight * cells.sum(axis=1, dtype=float) for weight, cells in strata], axis=0)
    if not (totals > 0).all():
        raise LimitError(
            f"At its pilot estimate, {model.name} leaves a sampled cell type without cells, so sampling error "
            "cannot be simulated. Check for rates fixed at zero, or try another model."
        )
    sizes = np.minimum(sizes, totals)
    depth = np.where(np.isfinite(design.reads), design.reads, sizes)
    count, pairs = len(sizes), design.pairs
    overlaps, drawn = np.zeros(len(pairs)), []
    for weight, cells in strata:
        sampled, counts = _thinned(stream, cells, sizes / totals, design.reads / sizes)
        shares, blood = counts / depth[:, None], cells / totals[:, None]
        # A sample's own overlap holds 1 / its size and 1 / its depth. Those vary here, but not in the experiment.
        # In the paper's formula the expectation also moves with the observed total.
        own = (sampled / sizes[:, None] - design.noise_from_total[:, None] * blood) / sizes[:, None]
        drawn.append((weight, blood, shares, own + shares / design.reads[:, None]))
        overlaps += marked * weight * design.retained * product_sums(shares, pairs)[count:]
    slopes = from_overlaps(
        design.table, overlaps, totals, design.centre, float(design.rows), design.concentration, True
    )[1]
    second, first = np.zeros((len(slopes), len(slopes))), np.zeros(len(slopes))
    for weight, *block in drawn:
        influence = _influence(design.table, pairs, slopes, overlaps, design.retained, *block)
        second += weight * (influence @ influence.T)
        first += weight * influence.sum(axis=1)
    covariance = marked * (second - np.outer(first, first))
    if not np.isfinite(covariance).all():
        raise LimitError(f"At its pilot estimate, {model.name} leaves a simulated sample empty. Try another model.")
    return covariance + np.diag(_RIDGE * np.diag(covariance) + 1e-4 / marked)


def _strata(
    replicator: Replicator, stream: np.ndarray, values: np.ndarray, barcodes: int
) -> Iterator[tuple[float, np.ndarray]]:
    """Blocks of clones, each with the probability that one of its clones stands for.

    Half start as stem cells, whatever their share: those few clones cause most of the variance.
    """
    model, rates = replicator.model, _tempered(replicator, replicator.rates(values))
    starts = np.flatnonzero((replicator.events[:, 0] == INITIAL) & (rates > 0))
    shares, stem = rates[starts], np.array([model.parameters[k].source in model.roots for k in starts])
    effort = shares / 2 + stem / max(2 * stem.sum(), 1) + 0.02
    for start, share, wanted in zip(starts, shares, barcodes * effort / effort.sum(), strict=True):
        rates[starts], blocks = starts == start, int(np.ceil(wanted / _BLOCK))
        for _ in range(blocks):
            cells = replicator.clones(stream, rates, _BLOCK)
            if cells is None:
                raise LimitError(
                    f"At its pilot estimate, {model.name} grows past the simulator's limits, so sampling error "
                    "cannot be simulated. Give self-renewal a narrower prior, or fix it."
                )
            yield share / (blocks * _BLOCK), cells


def _tempered(replicator: Replicator, rates: np.ndarray) -> np.ndarray:
    """Rates at which no clone outgrows the simulator. Past that much growth, clones' shares hardly change."""
    kinds, sources = replicator.events[:, 0], replicator.events[:, 1]
    for k in np.flatnonzero(kinds == SELF_RENEWAL):
        losses = rates[(sources == sources[k]) & np.isin(kinds, (DIFFERENTIATION, DEATH))].sum()
        rates[k] = min(rates[k], losses + np.log(_MOST_GROWTH) / replicator.times[-1])
    return rates


@kernel
def _thinned(
    stream: np.ndarray, cells: np.ndarray, chance: np.ndarray, reads_per_cell: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sampled cells and their reads, drawn for each barcode alone. Given their sums they are hypergeometric."""
    sampled, counts = np.empty(cells.shape), np.empty(cells.shape)
    for a in range(cells.shape[0]):
        for k in range(cells.shape[1]):
            sampled[a, k] = count = binomial(stream, cells[a, k], chance[a])
            counts[a, k] = poisson(stream, count * reads_per_cell[a]) if reads_per_cell[a] < np.inf else count
    return sampled, counts


@kernel
def _influence(
    table: np.ndarray,
    pairs: np.ndarray,
    slopes: np.ndarray,
    overlaps: np.ndarray,
    retained: np.ndarray,
    blood: np.ndarray,
    shares: np.ndarray,
    own: np.ndarray,
) -> np.ndarray:
    """What each barcode adds to each statistic, given its shares of the blood and of the samples."""
    barcodes = blood.shape[1]
    by_pair, out = np.empty((len(pairs), barcodes)), np.empty((len(table), barcodes))
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        shift = retained[pair] if a == b else 0.0
        for k in range(barcodes):
            product = retained[pair] * shares[a, k] * shares[b, k]
            by_pair[pair, k] = product - overlaps[pair] * (shares[a, k] + shares[b, k]) + shift * own[a, k]
    for row in range(len(table)):
        a, b, pair = table[row, 1], table[row, 2], table[row, 3]
        for k in range(barcodes):
            mixed = slopes[row, 0] * by_pair[pair, k] + slopes[row, 1] * by_pair[a, k] + slopes[row, 2] * by_pair[b, k]
            out[row, k] = blood[a, k] if table[row, 0] == TOTAL else mixed
    return out


def discrepancy_kernel(design: Design) -> np.ndarray:
    """The correlation of the model's errors: within one curve of statistics, nearby times err together.

    A fifth of the variance is each statistic's own. The rest has correlation 1/e between times a factor e apart.
    """
    first, second = design.samples[design.table[:, 1]], design.samples[design.table[:, 2]]
    curve = np.ravel_multi_index((design.table[:, 0], first[:, 0], second[:, 0]), (len(STATISTICS), 1000, 1000))
    time = np.log(design.days[second[:, 1]])
    return 0.8 * (curve[:, None] == curve) * np.exp(-np.abs(time[:, None] - time)) + 0.2 * np.eye(len(time))


def whitening(covariance: np.ndarray, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """W and d such that W (covariance + τ² kernel) Wᵀ = diag(1 + τ² d) for every discrepancy τ."""
    variances, directions = linalg.eigh(covariance, discrepancy_kernel(design))
    return np.ascontiguousarray((directions / np.sqrt(variances)).T), 1 / variances
