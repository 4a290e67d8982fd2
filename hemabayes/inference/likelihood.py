"""The synthetic likelihood: normal statistics about their closed-form expectation.

Their covariance is simulated at a pilot estimate and then held fixed, plus a discrepancy that is estimated.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from hemabayes.inference.labelled import to_variables
from hemabayes.inference.objective import Objective, objective
from hemabayes.inference.search import Minima, search
from hemabayes.model.coordinates import Coordinates, Nuisance, prior_coordinates
from hemabayes.model.model import Model
from hemabayes.model.priors import Prior
from hemabayes.statistics.covariance import BARCODES, simulate_covariance, whitening
from hemabayes.statistics.design import Design, Statistics, design_of, informative_statistics
from hemabayes.statistics.expected import Expectation, expectation
from hemabayes.statistics.observed import observed_statistics

# On Fisher's scale for correlations, and on the log scale for the rest.
_DISCREPANCY = Prior.between(1e-4, 1.0)
_FIRST_GUESS = 0.03
_MOST_MODES = 8
# The barcodes simulated in each round. The first estimate is rough, and worth few.
_PILOT_ROUNDS = (BARCODES // 5, *[BARCODES] * 4)
_UNSETTLED = (
    "The estimate kept moving each time that sampling error was simulated at it, so intervals are unreliable. "
    "Add statistics, or fix a weakly determined rate."
)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Its points are normal scores of the priors; their last parameter is the discrepancy."""

    model: Model
    design: Design
    observed: np.ndarray
    covariance: np.ndarray
    discrepancy: bool
    caveats: tuple[str, ...] = ()

    @classmethod
    def rough(cls, data: xr.Dataset, model: Model, statistics: Statistics | None, discrepancy: bool) -> "Likelihood":
        """With a guessed covariance, good enough to find a pilot estimate. `data` come from `fittable`."""
        design = design_of(data, informative_statistics(data) if statistics is None else statistics)
        guess = _FIRST_GUESS**2 * np.eye(len(design.table))
        return cls(model, design, observed_statistics(design, data, fisher=True), guess, discrepancy)

    @cached_property
    def coordinates(self) -> Coordinates:
        discrepancy = Nuisance("discrepancy", 0.0, _DISCREPANCY if self.discrepancy else None)
        return prior_coordinates(self.model, [*self.design.nuisances(), discrepancy])

    @property
    def shown(self) -> list[str | None]:
        """The labels of every parameter and of the nuisances that are estimated; None for the rest."""
        known = ~self.coordinates.varies & (np.arange(len(self.coordinates.labels)) >= len(self.model.labels))
        return [None if hidden else label for label, hidden in zip(self.coordinates.labels, known, strict=True)]

    def variables(self, values: np.ndarray) -> xr.Dataset:
        return to_variables(self.model, self.shown, values)

    @cached_property
    def expected(self) -> Expectation:
        return expectation(self.model, self.design, fisher=True)

    @cached_property
    def whitening(self) -> tuple[np.ndarray, np.ndarray]:
        return whitening(self.covariance, self.design)

    @cached_property
    def problem(self) -> Objective:
        return objective(self.expected, self.coordinates, self.observed, *self.whitening)

    def minima(self, starts: int, rng: np.random.Generator, known: np.ndarray | None = None) -> Minima:
        """Local maxima of the posterior, from draws of the prior and any `known` points."""
        points = rng.standard_normal((starts, self.coordinates.size))
        return search(self.problem, points if known is None else np.vstack([known, points]), self.model.name)

    def piloted(self, starts: int, rng: np.random.Generator) -> tuple["Likelihood", Minima]:
        """Simulate the covariance at the posterior's peak and find it again, until that barely moves it."""
        minima = self.minima(starts, rng)
        for number, barcodes in enumerate(_PILOT_ROUNDS):
            before = minima.best
            covariance = simulate_covariance(
                self.model, self.design, self.coordinates.parameters(before), rng, barcodes
            )
            likelihood = replace(self, covariance=covariance)
            minima = likelihood.minima(starts // 2, rng, minima.distinct(8))
            # Under about two standard errors in each direction.
            if number and likelihood.problem.loss(before) - minima.losses[0] <= 4 * len(before) + 1e-6:
                return likelihood, minima
        return replace(likelihood, caveats=(_UNSETTLED,)), minima


@dataclass(frozen=True, eq=False)
class Mode:
    """A local maximum with its normal approximation: `point + spread @ u` for standard normal u."""

    point: np.ndarray
    spread: np.ndarray
    log_mass: float


def find_modes(problem: Objective, minima: Minima) -> list[Mode]:
    """The separate maxima that hold at least a thousandth of the largest one's mass, largest first."""
    modes: list[Mode] = []
    for loss, point in zip(minima.losses, minima.points, strict=True):
        if loss > minima.losses[0] + 40 or any(_near(mode, point) for mode in modes):
            continue
        loss, point = problem.minimise(point, 1e-10, 600)
        if not any(_near(mode, point) or _joined(problem, mode.point, point) for mode in modes):
            _, singular, directions = np.linalg.svd(problem.jacobian(point), full_matrices=False)
            modes.append(Mode(point, directions.T / singular, -loss / 2 - float(np.log(singular).sum())))
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in modes[:_MOST_MODES] if mode.log_mass > modes[0].log_mass - math.log(1000)]


def _near(mode: Mode, point: np.ndarray) -> bool:
    return bool(np.linalg.norm(np.linalg.solve(mode.spread, point - mode.point)) < 2)


def _joined(problem: Objective, higher: np.ndarray, lower: np.ndarray) -> bool:
    """Whether the density on the straight way between two peaks stays above 1/e of the lower one's."""
    return max(map(problem.loss, np.linspace(higher, lower, 20))) < problem.loss(lower) + 2


def mode_shares(modes: list[Mode]) -> np.ndarray:
    masses = np.exp([mode.log_mass - modes[0].log_mass for mode in modes])
    return masses / masses.sum()
