"""The aggregate step for hidden compartments that are too large to follow cell by cell.

A crowd's count at the end of a step is drawn from the exact law of a linear birth-death process with
constant immigration. Within the step it feeds its children at its average size. What is lost is the
variation inside the step and the link between a parent's loss and its child's gain: second moments are
off by the order of 1 / `crowd`.
"""

import math

import numpy as np

from hemabayes.jit import kernel
from hemabayes.process.variates import binomial, gamma, poisson

BIRTH, LOSS, EVENTS = range(3)
"""Columns of `own`: each hidden compartment's rates of self-renewal, of leaving, and of all simulated events."""


@kernel
def integral(rate: float, duration: float) -> float:
    """The integral of exp(rate × s) from 0 to `duration`."""
    return math.expm1(rate * duration) / rate if rate else duration


@kernel
def step_length(
    counts: np.ndarray, own: np.ndarray, feeds: np.ndarray, crowd: int, left: float, fleeting: float
) -> float:
    """A step over which no crowd changes by more than 0.7 / sqrt(crowd) of itself, noise apart.

    Steps shorten toward a sampling time, `left` away, down to `fleeting`: short-lived mature cells
    remember only the last of them.
    """
    step = min(left, max(left / 2, fleeting))
    for h in range(len(counts)):
        growth, inflow = own[h, BIRTH] - own[h, LOSS], 0.0
        for parent in range(h):
            if counts[parent] >= crowd:
                inflow += feeds[parent, h] * counts[parent]
        if own[h, BIRTH] * step > 1:
            step = 1 / own[h, BIRTH]
        if counts[h] >= crowd or inflow * step >= crowd:
            size = max(counts[h], crowd)
            drift = abs(inflow + growth * counts[h]) - (
                3 * math.sqrt(size) * max(-growth, 0.0) if inflow else 0.0
            )
            if drift * step > 0.7 * size / math.sqrt(crowd):
                step = 0.7 * size / math.sqrt(crowd) / drift
    return step


@kernel
def leap(
    stream: np.ndarray, count: int, birth: float, loss: float, inflow: float, step: float
) -> tuple[int, float]:
    """A crowd's count after `step`, and its average over the step."""
    growth = birth - loss
    factor, exposure = math.exp(growth * step), integral(growth, step)
    surplus = birth * exposure
    end = binomial(stream, count, min(factor / (1 + surplus), 1.0))
    if not birth:
        end += poisson(stream, inflow * exposure)
    elif end + inflow > 0:
        end += poisson(stream, gamma(stream, end + inflow / birth) * surplus)
    x = growth * step
    arrived = inflow * step * (0.5 + x / 6 if abs(x) < 1e-4 else (exposure / step - 1) / x)
    expected = count * factor + inflow * exposure
    surprise = end / expected - 1 if expected > 0 else 0.0
    return end, (count * exposure / step + arrived) * (1 + surprise / (2 + abs(x)))
