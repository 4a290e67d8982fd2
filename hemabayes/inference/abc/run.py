"""Assembling pyabc's ABC-SMC from our parts, and running its generations."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from hemabayes.inference.abc.library import pyabc
from hemabayes.inference.abc.matching import RootMeanSquare, Thresholds, TreeSimulator
from hemabayes.inference.abc.proposals import ScorePrior, ShrunkGaussian, TreeChoice
from hemabayes.inference.abc.samplers import Budget, OrderedSampler

_LEAST_GENERATIONS = 4

_GIVE_UP = 4
"""A generation is abandoned once its acceptance must end this many times below `min_acceptance`."""


def assemble(simulators: Sequence[TreeSimulator], weights: np.ndarray, population: int, sampler: OrderedSampler) -> Any:
    """Every tree with any weight gets an equal one, so that an unlikely tree is tried as often as the rest.

    The real `weights` are applied to the outcome.
    """
    return pyabc.ABCSMC(
        list(simulators),
        [ScorePrior(simulator.coordinates.size) for simulator in simulators],
        RootMeanSquare(simulators[0].design),
        population_size=population,
        model_prior=TreeChoice((weights > 0) / np.count_nonzero(weights)),
        transitions=[ShrunkGaussian() for _ in simulators],
        eps=Thresholds(),
        sampler=sampler,
    )


def run_generations(
    engine: Any, generations: int, min_acceptance: float, stop_when_settled: bool, simulations: float, deadline: float
) -> str:
    """Continue from what is stored, and return why it stopped: generations, acceptance, settled, simulations or time.

    Every choice for a generation is made from the database, so a resumed run equals an unbroken one.
    """
    history, population = engine.history, engine.population_size(0)
    first = engine.initialize_components_before_run(None, generations, 0.0, math.inf, None, 0.0)
    for t in range(first, generations):
        spent = history.get_all_populations().query("t >= 0")["samples"]
        if t:
            if population / spent.iloc[-1] < min_acceptance:
                return "acceptance"
            last = history.generation(t - 1)
            if stop_when_settled and len(np.unique(last.trees)) == 1 < len(engine.models) and t >= _LEAST_GENERATIONS:
                return "settled"
            engine.eps.follow(t - 1, last.distances, last.weights)
            engine.model_perturbation_kernel = TreeChoice.following(last.probabilities(len(engine.models)))
        left, most = simulations - spent.sum(), math.ceil(_GIVE_UP * population / min_acceptance)
        engine.sampler.budget = Budget(min(left, most), deadline)
        if not engine.run_generation(t)["successful"]:
            return "time" if time.monotonic() >= deadline else "simulations" if left < most else "acceptance"
    return "generations"
