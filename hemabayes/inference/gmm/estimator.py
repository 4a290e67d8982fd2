"""One GMM problem: its loss, its blind search, and the second step that reweights it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, stats

from hemabayes.inference.identification import free_scales
from hemabayes.inference.objective import Objective, objective
from hemabayes.inference.results import MISFIT_LEVEL
from hemabayes.inference.search import Minima, search
from hemabayes.model.coordinates import Coordinates, search_coordinates
from hemabayes.model.model import Model
from hemabayes.statistics.covariance import whitening
from hemabayes.statistics.design import Design
from hemabayes.statistics.expected import expectation
from hemabayes.statistics.observed import on_fisher_scale


@dataclass(frozen=True, eq=False)
class FitTest:
    """The χ² test of the misses that no small change of the parameters could remove.

    Where it rejects, `discrepancy` is the model error that would explain them. Multiplying by `whitener`
    makes the statistics' errors, that one included, independent with unit variance.
    """

    statistic: float
    degrees: int
    p_value: float
    discrepancy: float
    whitener: np.ndarray


@dataclass(frozen=True, eq=False)
class Estimator:
    """The paper's loss on plain statistics or, with a `whitener`, a weighted loss on Fisher's scale."""

    model: Model
    design: Design
    coordinates: Coordinates
    whitener: np.ndarray | None = None

    @classmethod
    def create(cls, model: Model, design: Design, nonnegative_growth: bool) -> "Estimator":
        design.samples_in(model)
        held = [model.labels[group[0]] for group in free_scales(model, design)]
        coordinates = search_coordinates(model, design.nuisances(), nonnegative_growth=nonnegative_growth, held=held)
        return cls(model, design, coordinates)

    def problem(self, observed: np.ndarray) -> Objective:
        weighted = self.whitener is not None
        expected = expectation(self.model, self.design, fisher=weighted)
        target = on_fisher_scale(self.design, observed) if weighted else observed
        return objective(expected, self.coordinates, target, self.whitener)

    def blind_search(
        self,
        observed: np.ndarray,
        restarts: int,
        rng: np.random.Generator,
        workers: int | None = 1,
        progress: bool = False,
    ) -> Minima:
        """Start from draws of the priors, which know nothing of the model's values."""
        starts = self.coordinates.from_scores(rng.standard_normal((restarts, self.coordinates.size)))
        return search(self.problem(observed), starts, self.model.name, workers=workers, progress=progress)

    def linearised(self, observed: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Expected less observed statistics on Fisher's scale, and their Jacobian."""
        expected = expectation(self.model, self.design, fisher=True)
        plain = objective(expected, self.coordinates, on_fisher_scale(self.design, observed))
        return plain.residuals(point)[: len(observed)], plain.jacobian(point)[: len(observed)]

    def test(self, observed: np.ndarray, point: np.ndarray, covariance: np.ndarray) -> FitTest:
        whitener, spreads = whitening(covariance, self.design)
        misses, jacobian = (whitener @ part for part in self.linearised(observed, point))
        jacobian /= np.maximum(np.linalg.norm(jacobian, axis=0), 1e-100)

        def unexplained(discrepancy: float) -> tuple[float, int]:
            scale = 1 / np.sqrt(1 + discrepancy**2 * spreads)
            step, _, rank, _ = np.linalg.lstsq(jacobian * scale[:, None], misses * scale, rcond=1e-7)
            return float(np.square((misses - jacobian @ step) * scale).sum()), len(misses) - int(rank)

        statistic, degrees = unexplained(0.0)
        p_value = float(stats.chi2.sf(statistic, degrees)) if degrees else np.nan
        discrepancy = 0.0
        if p_value < MISFIT_LEVEL:
            discrepancy = optimize.brentq(lambda tau: unexplained(tau)[0] - degrees, 0, 1e12, maxiter=500)
        return FitTest(
            statistic, degrees, p_value, discrepancy, whitener / np.sqrt(1 + discrepancy**2 * spreads)[:, None]
        )

    def weighted(
        self, observed: np.ndarray, minima: Minima, pilot: np.ndarray, covariance: np.ndarray
    ) -> tuple["Estimator", Minima]:
        """The efficient estimator, and its minima from the point `pilot` and from this one's `minima`."""
        estimator = replace(self, whitener=self.test(observed, pilot, covariance).whitener)
        starts = np.vstack([pilot, self.inward(pilot), self.inward(minima.best), minima.distinct(6)])
        return estimator, search(estimator.problem(observed), starts, self.model.name)

    def inward(self, point: np.ndarray) -> np.ndarray:
        """The nearest point that the priors find plausible. At a bound the loss is flat, and a search would stay."""
        box = self.coordinates.box
        unfolded = np.ptp(box, axis=1) / 2 * np.arcsin(self.coordinates.box_position(point))
        return np.clip(unfolded, *self.coordinates.from_scores(np.outer([-2.5, 2.5], np.ones(len(box)))))
