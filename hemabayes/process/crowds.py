"""The aggregate step for hidden compartments that are too large to follow cell by cell.

A crowd's count at the end of a step is drawn from the exact law of a linear birth-death process with
constant immigration. Within the step it feeds its children at its average size. What is lost is the
variation inside the step and the link between a parent's loss and its child's gain: second moments are
off by the order of 1 / `crowd`.
"""

import math

import numpy as np

from hemabayes.jit import kernel_part
from hemabayes.process.elementary import exp_and_expm1
from hemabayes.process.variates import RARE, gamma, successes

BIRTH, LOSS, MATURING = range(3)
"""Columns of `own`: a compartment's rates of self-renewal, of leaving, and of leaving for a mature type."""


@kernel_part
def step_length(
    counts: np.ndarray, own: np.ndarray, feeds: np.ndarray, deaths: np.ndarray, crowd: int, left: float
) -> float:
    """A step over which no crowd changes by more than 0.7 / sqrt(crowd) of itself, noise apart.

    Steps shorten toward a sampling time, `left` away, down to a quarter of the shortest mature lifetime:
    short-lived mature cells remember only the last of them.
    """
    fastest = 0.0
    for death in deaths:
        fastest = max(fastest, death)
    step = min(left, max(left / 2, 0.25 / fastest))
    for h in range(len(own)):
        growth, inflow = own[h, BIRTH] - own[h, LOSS], 0.0
        for parent in range(h):
            if counts[parent] >= crowd:
                inflow += feeds[parent, h] * counts[parent]
        if own[h, BIRTH] * step > 1:
            step = 1 / own[h, BIRTH]
        if counts[h] >= crowd or inflow * step >= crowd:
            size = max(counts[h], crowd)
            drift = abs(inflow + growth * counts[h]) - (3 * math.sqrt(size) * max(-growth, 0.0) if inflow else 0.0)
            if drift * step > 0.7 * size / math.sqrt(crowd):
                step = 0.7 * size / math.sqrt(crowd) / drift
    return step


@kernel_part
def leap(
    stream: np.ndarray, count: float, birth: float, loss: float, inflow: float, step: float
) -> tuple[float, float]:
    """A crowd's count after `step`, and its average over the step."""
    growth = birth - loss
    factor, change = exp_and_expm1(growth * step)
    exposure = change / growth if growth else step
    surplus = birth * exposure
    end = successes(stream, count, min(factor / (1 + surplus), 1.0))
    if end + inflow > 0:
        renewing = birth * step > 1e-30
        mean = gamma(stream, end + inflow / birth) * surplus if renewing else inflow * exposure
        end += successes(stream, mean * (1 / RARE), RARE)
    x = growth * step
    arrived = inflow * step * (0.5 + x / 6 if abs(x) < 1e-4 else (exposure / step - 1) / x)
    expected = count * factor + inflow * exposure
    surprise = end / expected - 1 if expected > 0 else 0.0
    return end, (count * exposure / step + arrived) * (1 + surprise / (2 + abs(x)))
