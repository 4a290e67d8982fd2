"""The pilot estimate. Noise is simulated at an estimate that depends on it, so the two are found in turn."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hemabayes.inference.objective import Objective
from hemabayes.inference.search import Minima
from hemabayes.statistics.covariance import BARCODES, Noise

# Barcodes simulated in each round. The first estimate is rough, and worth few.
_ROUNDS = (BARCODES // 5, *[BARCODES] * 4)

UNSETTLED = (
    "The estimate kept moving each time that sampling error was simulated at it, so its intervals are unreliable. "
    "Add statistics, fix a weakly determined rate, or lower min_reads."
)


def settle(
    minima: Minima,
    simulate: Callable[[np.ndarray, int], Noise],
    refit: Callable[[Noise, Minima], tuple[Objective, Minima]],
) -> tuple[Noise, Minima]:
    """Simulate at the best point and refit until that moves it by under about two standard errors.

    The loss of `refit` must be on the scale of χ².
    """
    for number, barcodes in enumerate(_ROUNDS):
        before, noise = minima.best, simulate(minima.best, barcodes)
        problem, minima = refit(noise, minima)
        if number and problem.loss(before) - minima.losses[0] <= 4 * len(before) + 1e-6:
            return noise, minima
    return replace(noise, settled=False), minima
