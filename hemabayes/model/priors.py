"""Prior distributions of single parameters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

Z95 = 1.959963984540054

# Each family's arguments, and its quantile at the standard normal score z.
_FAMILIES: dict[str, tuple[tuple[str, ...], Callable[..., np.ndarray]]] = {
    "lognormal": (("median", "sigma"), lambda z, median, sigma: median * np.exp(sigma * z)),
    "loguniform": (("lower", "upper"), lambda z, low, high: low * (high / low) ** special.ndtr(z)),
    "uniform": (("lower", "upper"), lambda z, low, high: low + (high - low) * special.ndtr(z)),
    "gamma": (("shape", "rate"), lambda z, shape, rate: special.gammaincinv(shape, special.ndtr(z)) / rate),
    "exponential": (("mean",), lambda z, mean: -mean * special.log_ndtr(-z)),
    "halfnormal": (("sigma",), lambda z, sigma: sigma * math.sqrt(2) * special.erfinv(special.ndtr(z))),
    "normal": (
        ("mean", "sigma"),
        lambda z, mean, sigma: mean - sigma * special.ndtri_exp(special.log_ndtr(-z) + special.log_ndtr(mean / sigma)),
    ),
    "beta": (("alpha", "beta"), lambda z, alpha, beta: special.betaincinv(alpha, beta, special.ndtr(z))),
    "logitnormal": (("median", "sigma"), lambda z, median, sigma: special.expit(special.logit(median) + sigma * z)),
}
ARGUMENTS: Mapping[str, tuple[str, ...]] = {name: family[0] for name, family in _FAMILIES.items()}
SHARE_FAMILIES = ("beta", "uniform", "logitnormal")


@dataclass(frozen=True)
class Prior:
    """A named distribution of a rate or share.

    If `half_life_unit` is set, the distribution is of the half-life, and that many model time units make one
    of its units.
    """

    family: str
    arguments: tuple[float, ...]
    half_life_unit: float | None = None

    @classmethod
    def between(cls, lower: float, upper: float, *, share: bool = False) -> "Prior":
        """The log-normal, or for a share the logit-normal, with this central 95% range."""
        if share:
            low, high = special.logit([lower, upper])
            return cls("logitnormal", (float(special.expit((low + high) / 2)), float(high - low) / (2 * Z95)))
        return cls("lognormal", (math.sqrt(lower * upper), math.log(upper / lower) / (2 * Z95)))

    def at_score(self, z: Any) -> np.ndarray:
        """The quantile that a standard normal score `z` corresponds to."""
        quantile, z = _FAMILIES[self.family][1], np.asarray(z, float)
        if self.half_life_unit is None:
            return quantile(z, *self.arguments)
        return math.log(2) / (np.maximum(quantile(-z, *self.arguments), 1e-300) * self.half_life_unit)

    @property
    def median(self) -> float:
        return float(self.at_score(0.0))

    @property
    def range(self) -> tuple[float, float]:
        """The central 95% interval."""
        return float(self.at_score(-Z95)), float(self.at_score(Z95))
