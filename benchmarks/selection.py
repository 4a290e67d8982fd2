"""Simulations per second in ABC, against pyabc's stock priors, kernels and transitions on our simulator."""

import tempfile
import time
from collections.abc import Sequence
from unittest import mock

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import hemabayes as hb
from benchmarks.timing import Row, faster, require
from hemabayes.inference.abc import selection
from hemabayes.inference.abc.library import pyabc
from hemabayes.inference.abc.matching import ANY_FINITE, RootMeanSquare, TreeSimulator
from hemabayes.inference.abc.proposals import current
from hemabayes.inference.abc.result import TreeSelection
from hemabayes.inference.abc.samplers import OrderedSampler
from hemabayes.statistics.design import design_of
from hemabayes.statistics.observed import observed_statistics
from studies.common import DAYS, PAPER_TREES, reference_model, with_study_deaths

_POPULATION = 300
_GENERATIONS = 2


def ours(data: xr.Dataset, models: Sequence[hb.Model]) -> tuple[TreeSelection, float, float]:
    """The result, the seconds that the whole call took, and those spent in simulation and statistics."""
    sampler, began = OrderedSampler(1, 1, False), time.perf_counter()
    with mock.patch.object(selection, "OrderedSampler", return_value=sampler):
        choice = hb.select_tree(data, models, seed=1, population=_POPULATION, generations=_GENERATIONS)
    return choice, time.perf_counter() - began, sampler.simulating


def stock(data: xr.Dataset, models: Sequence[hb.Model], thresholds: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Each tree's probability at the last of `thresholds`, the seconds for each simulation, and the simulator's part.

    The stock transition's weights collapse with this many parameters, so the probabilities are those of rejection
    sampling from the first generation, which needs no weights.
    """
    design = design_of(data, "correlations")
    simulators = [TreeSimulator(model, design, 1000) for model in models]
    priors = [
        pyabc.Distribution(**{f"z{k:04d}": pyabc.RV("norm") for k in range(one.coordinates.size)}) for one in simulators
    ]
    np.random.seed(1)
    current.rng, current.simulating, began = np.random.default_rng(1), 0.0, time.perf_counter()
    engine = pyabc.ABCSMC(
        simulators, priors, RootMeanSquare(design), _POPULATION, sampler=pyabc.SingleCoreSampler(),
        eps=pyabc.ListEpsilon(np.minimum(thresholds, ANY_FINITE).tolist()),
    )  # fmt: skip
    with tempfile.TemporaryDirectory() as folder:
        engine.new(f"sqlite:///{folder}/stock.db", {"statistics": observed_statistics(design, data)})
        history = engine.run(max_nr_populations=len(thresholds))
        seconds, count = time.perf_counter() - began, history.total_nr_simulations
        near = [one.m for one in history.get_population(0).particles if one.distance <= thresholds[-1]]
    return np.bincount(near, minlength=len(models)) / len(near), seconds / count, current.simulating / count


def rows_for(data: xr.Dataset, models: Sequence[hb.Model]) -> list[Row]:
    choice, seconds, simulating = ours(data, models)
    chances, theirs, simulator = stock(data, models, choice.generations["threshold"].to_numpy())
    together = np.array([model.parents("Gr") == model.parents("Mono") for model in models])
    require(abs((chances - choice.probabilities.to_numpy()) @ together) < 0.15, "whether Gr and Mono are siblings")
    work, share = f"ABC over {len(models)} trees", 100 * simulating / seconds
    each, peer = seconds / choice.generations["simulations"].sum(), "pyabc's stock parts"
    overheads = each * (1 - simulating / seconds), theirs - simulator
    return [
        faster(f"{work}, time for one simulation", peer, each, theirs, least=5),
        Row(f"{work}, the part of that outside the simulator", peer, *overheads, overheads[1] / overheads[0], "", None),
        Row(
            f"{work}, share of time in simulation and statistics",
            "",
            share,
            None,
            None,
            "at least 70%",
            share >= 70,
            "%",
        ),
    ]


def measure() -> list[Row]:
    model = reference_model("simulation-c")
    data, five = hb.simulate(model, DAYS, seed=1), [with_study_deaths(name) for name in PAPER_TREES]
    hb.select_tree(data, five, seed=1, population=10, generations=1, workers=1)
    with threadpool_limits(1):
        return rows_for(data, five) + rows_for(data, [with_study_deaths(t) for t in hb.all_trees(model.cell_types)])
