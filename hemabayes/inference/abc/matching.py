"""What pyabc simulates, and how near to the data a simulation must come."""

import time
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from hemabayes.inference.abc.library import pyabc
from hemabayes.inference.abc.proposals import as_scores, current
from hemabayes.model.coordinates import Coordinates, prior_coordinates
from hemabayes.model.model import Model
from hemabayes.process.variates import new_stream
from hemabayes.statistics.design import ACROSS_TIMES, Design
from hemabayes.statistics.replicates import Replicator, replicate_statistics

ANY_FINITE = 1e30
"""The first generation's threshold."""

# Logarithms of totals and of Simpson's index vary over the prior about ten times as much as correlations.
_LOG_WEIGHT = 0.1
_KEPT = 0.3


class TreeSimulator(pyabc.Model):
    """Simulates at most `barcodes` barcodes of one model, as the real experiment saw them."""

    def __init__(self, model: Model, design: Design, barcodes: int) -> None:
        super().__init__(model.name)
        self.model, self.design, self.barcodes = model, design, barcodes

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.design, self.barcodes)

    @cached_property
    def coordinates(self) -> Coordinates:
        return prior_coordinates(self.model, self.design.nuisances())

    @cached_property
    def replicator(self) -> Replicator:
        return Replicator(self.model, self.design)

    def statistics(self, scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        drawn = self.replicator.counts(new_stream(rng), self.coordinates.parameters(scores), self.barcodes)
        return replicate_statistics(self.design, drawn)

    def sample(self, pars: Mapping[str, float]) -> dict[str, np.ndarray]:
        began = time.perf_counter()
        statistics = self.statistics(as_scores(pars), current.rng)
        current.simulating += time.perf_counter() - began
        return {"statistics": statistics}


class RootMeanSquare(pyabc.Distance):
    """The weights are fixed, so a threshold means the same in every generation and after resuming."""

    def __init__(self, design: Design) -> None:
        self.weights = np.where(design.table[:, 0] <= ACROSS_TIMES, 1.0, _LOG_WEIGHT) / np.sqrt(len(design.table))

    def __call__(self, x: Mapping[str, Any], x_0: Mapping[str, Any], t: int | None = None, par: Any = None) -> float:
        distance = float(np.linalg.norm(self.weights * (x["statistics"] - x_0["statistics"])))
        return distance if distance < np.inf else np.inf


class Thresholds(pyabc.Epsilon):
    """Each generation's threshold keeps a fixed share of the one before. It depends only on what is stored."""

    def __init__(self) -> None:
        self.by_generation = {0: ANY_FINITE}

    def follow(self, generation: int, distances: np.ndarray, weights: np.ndarray) -> None:
        self.by_generation[generation + 1] = float(
            np.quantile(distances, _KEPT, weights=weights, method="inverted_cdf")
        )

    def __call__(self, t: int) -> float:
        return self.by_generation[t]
