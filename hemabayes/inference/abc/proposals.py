"""Priors and proposals for pyabc, in plain numpy.

A tree's parameters are the normal scores of their priors, so every prior is a standard normal and the
proposals need no bounds. pyabc's own classes cost more than a simulation does, and its default transition
gives wrong probabilities with this many parameters.
"""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hemabayes.inference.abc.library import pyabc

PRIOR_SHARE = 0.2
"""The share of proposals that come from the prior, which bounds the importance weights."""

_WIDENING = 1.7

current = threading.local()
"""The sampler sets `current.rng` for each proposal, since pyabc passes no generator."""


def as_parameter(scores: np.ndarray) -> Any:
    # pyabc's database sorts parameters by name.
    return pyabc.Parameter({f"z{k:04d}": score for k, score in enumerate(scores.tolist())})


def as_scores(parameter: Mapping[str, float]) -> np.ndarray:
    # For a model with no free parameter, pyabc passes an empty Series.
    return np.fromiter(parameter.values() if len(parameter) else (), float, len(parameter))


def _normal_density(scores: np.ndarray) -> float:
    """Less its constant, which cancels between a prior and its proposal."""
    return float(np.exp(-0.5 * scores @ scores))


class ScorePrior(pyabc.random_variables.DistributionBase):
    def __init__(self, size: int) -> None:
        self.size = size

    def rvs(self, *_: Any) -> Any:
        return as_parameter(current.rng.standard_normal(self.size))

    def pdf(self, x: Mapping[str, float]) -> float:
        return _normal_density(as_scores(x))


class TreeChoice:
    """A distribution over trees, as pyabc's model prior or, whatever tree it is given, its perturbation kernel."""

    def __init__(self, probabilities: np.ndarray) -> None:
        self.probabilities = probabilities

    def rvs(self, *_: Any) -> int:
        cumulative = self.probabilities.cumsum()
        return int(cumulative.searchsorted(current.rng.random() * cumulative[-1], "right"))

    def pmf(self, tree: int, *_: Any) -> float:
        return self.probabilities[tree]

    @classmethod
    def following(cls, probabilities: np.ndarray) -> "TreeChoice":
        """Mostly the likely trees, but enough of every living one that chance alone does not kill it."""
        alive = probabilities > 0
        mixed = (
            0.6 * probabilities
            + 0.3 * np.sqrt(probabilities) / np.sqrt(probabilities).sum()
            + 0.1 * alive / alive.sum()
        )
        return cls(mixed)


class ShrunkGaussian(pyabc.transition.Transition):
    """One Gaussian for a tree's particles, mixed with the prior.

    It is narrower than the prior, or shifted from it, only along directions where the particles show that
    beyond their own noise. The many directions that the data say nothing about then cost no weight.
    """

    def fit(self, X: pd.DataFrame, w: np.ndarray) -> None:
        points, count = X.to_numpy(), 1 / (w @ w)
        mean = w @ points
        variances, self.axes = np.linalg.eigh((points - mean).T * w @ (points - mean))
        # The smallest variance of `count` standard normal draws is about this fraction of the true one.
        understated = max(1 - np.sqrt(len(mean) / count), 0.0) ** 2
        widened = _WIDENING * variances / understated if understated > 0.05 else np.ones(len(mean))
        self.scales = np.sqrt(np.clip(widened, 1e-8, 1))
        shift = mean @ self.axes
        self.shift = shift * np.maximum(1 - 3 * self.scales**2 / (count * shift**2 + 1e-300), 0)
        # Every worker is sent this object, and none needs the particles.
        self.X = self.w = None

    def rvs_single(self) -> Any:
        scores = current.rng.standard_normal(len(self.shift))
        return as_parameter(
            scores if current.rng.random() < PRIOR_SHARE else self.axes @ (self.shift + self.scales * scores)
        )

    def pdf(self, x: Mapping[str, float]) -> float:
        scores = as_scores(x)
        fitted = _normal_density((scores @ self.axes - self.shift) / self.scales) / self.scales.prod()
        return PRIOR_SHARE * _normal_density(scores) + (1 - PRIOR_SHARE) * fitted
