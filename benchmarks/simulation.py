"""Simulating lineages and drawing blood in the study design."""

import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import Literal

import numpy as np

from benchmarks.timing import BARCODES, SAMPLE_SIZE, Row, alone, best_seconds, faster, require, within
from hemabayes.model.model import Model
from hemabayes.process.moments import moments
from hemabayes.process.sampling import draw_blood
from hemabayes.process.simulation import mature_cells, simulate
from hemabayes.process.variates import RARE, WORK_MARGIN, WORK_ROWS, add_binomials, new_stream
from studies.common import DAYS, reference_model

_LINEAGES = "Lineage simulation"


def require_exact_totals(totals: np.ndarray, model: Model, days: np.ndarray, barcodes: int) -> None:
    exact = moments(model, days)
    spread = np.sqrt(barcodes * np.einsum("mmt->mt", exact["covariance"].values))
    require(np.abs(totals - barcodes * exact["mean"].values) < 5 * spread, f"the totals of {model.name}")


def rebop_seconds(model: Model, barcodes: int) -> float:
    """One run of all the marked cells pooled. It gives totals only, and so does less than ours."""
    import rebop

    network = rebop.Gillespie()
    for p in model.parameters:
        if p.kind != "initial":
            kept = {"self_renewal": 2, "production": 1}.get(p.kind, 0)
            network.add_reaction(p.value, [p.source], [p.source] * kept + ([p.target] if p.target else []))
    marked = {p.source: round(p.value * barcodes) for p in model.parameters if p.kind == "initial"}
    # rebop reports at even steps, and every sampling day is a multiple of 15.
    steps = (DAYS / 15).astype(int)
    start = time.process_time()
    run = network.run(marked, DAYS[-1] / model.days_per_unit, int(steps[-1]), rng=1)
    seconds = time.process_time() - start
    require_exact_totals(np.array([run[name].values[steps] for name in model.cell_types]), model, DAYS, barcodes)
    return seconds


def variates_alone(model: Model, cells: np.ndarray) -> list[Callable[[], np.ndarray]]:
    """Draws of survivors and new cells like those behind `cells`, by numpy and by our own samplers.

    A clone's Poisson mean is taken as its count less its expected survivors, or zero if that is small.
    """
    deaths = model.values[[f"death[{name}]" for name in model.cell_types]].to_numpy()
    survival = np.exp(-np.outer(deaths, np.diff(DAYS, prepend=0)) / model.days_per_unit)[..., None]
    before = np.concatenate([0 * cells[:, :1], cells[:, :-1]], axis=1)
    means = cells - before * survival
    means[means < 3 * np.sqrt(before * survival * (1 - survival))] = 0
    rng = np.random.default_rng(2)
    stream, work = new_stream(rng), np.zeros((WORK_ROWS, cells.shape[2] + WORK_MARGIN))
    trials = before.astype(float)
    chances = survival * np.ones(cells.shape)
    rare = np.full(cells.shape[2], RARE)
    rare_trials, out = means / RARE, np.zeros_like(cells)

    def by_batches() -> np.ndarray:
        out[:] = 0
        for sample in np.ndindex(cells.shape[:2]):
            add_binomials(stream, rare_trials[sample], rare, out[sample], work)
            add_binomials(stream, trials[sample], chances[sample], out[sample], work)
        return out

    return [lambda: rng.binomial(before, survival) + rng.poisson(means), by_batches]


def lineage_rows(model: Model, rebop_barcodes: int) -> list[Row]:
    stream, rates = new_stream(np.random.default_rng(1)), model.vector()

    def lineages() -> np.ndarray:
        return mature_cells(stream, model, rates, DAYS, BARCODES)

    cells = lineages()
    require_exact_totals(cells.sum(axis=2), model, DAYS, BARCODES)
    peers = variates_alone(model, cells)
    for peer in peers:
        require(np.allclose(peer().sum(axis=2), cells.sum(axis=2), rtol=0.02), "the totals of the variates")
    ours, by_numpy, by_batches = best_seconds(lineages, *peers)
    if find_spec("rebop"):
        theirs = rebop_seconds(model, rebop_barcodes) * BARCODES / rebop_barcodes
        name = "rebop" if rebop_barcodes == BARCODES else f"rebop, scaled up from {rebop_barcodes:,} cells"
        first = faster(_LINEAGES, name, ours, theirs, least=500)
    else:
        first = alone(_LINEAGES, ours, "rebop (not installed)")
    return [
        first,
        within(_LINEAGES, "its variates alone, by numpy", ours, by_numpy, most=2),
        within(_LINEAGES, "its variates alone, by our samplers", ours, by_batches, most=2),
    ]


def sampling_row(model: Model) -> Row:
    rng = np.random.default_rng(1)
    stream = new_stream(rng)
    cells = mature_cells(stream, model, model.vector(), DAYS, BARCODES)
    blood, sizes = cells.reshape(-1, BARCODES), np.full(cells.shape[:2], SAMPLE_SIZE)

    def ours() -> np.ndarray:
        return draw_blood(stream, cells, sizes)[0].reshape(blood.shape)

    def by_numpy(method: Literal["marginals", "count"]) -> Callable[[], np.ndarray]:
        return lambda: np.array([rng.multivariate_hypergeometric(row, SAMPLE_SIZE, method=method) for row in blood])

    sides = [ours, by_numpy("marginals"), by_numpy("count")]
    total = blood.sum(axis=1, keepdims=True)
    expected = SAMPLE_SIZE * blood / total
    variance = (expected * (1 - blood / total) * (total - SAMPLE_SIZE) / (total - 1)).sum()
    for side in sides:
        drawn = side()
        require(drawn.sum(axis=1) == SAMPLE_SIZE, "the sizes of samples")
        require(abs(np.square(drawn - expected).sum() / variance - 1) < 0.05, "the variance of samples")
    seconds, *theirs = best_seconds(*sides, rounds=5)
    peer = "numpy's multivariate_hypergeometric, the quicker method"
    return faster("Sampling 55 blood samples", peer, seconds, min(theirs), least=5)


def macaque_row() -> Row:
    model, days, barcodes = reference_model("macaque-b"), np.r_[DAYS, 900], 9635
    require_exact_totals(simulate(model, days, barcodes=barcodes, seed=1)["total"].values, model, days, barcodes)
    (seconds,) = best_seconds(lambda: simulate(model, days, barcodes=barcodes, seed=1), rounds=3)
    return alone("Simulating macaque-b, 9,635 barcodes to month 30", seconds)


def measure(rebop_barcodes: int = BARCODES) -> list[Row]:
    """rebop takes about a minute; with fewer `rebop_barcodes` its time is scaled up in proportion."""
    model = reference_model("simulation-c")
    return [*lineage_rows(model, rebop_barcodes), sampling_row(model), macaque_row()]
