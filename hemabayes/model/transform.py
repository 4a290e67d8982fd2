"""The kernel that maps free coordinates to parameters; `coordinates.py` builds its tables."""

import math

import numpy as np

from hemabayes.jit import LANES, add_row, kernel, matrix, vector

REACH = 6.0
"""Quantile tables span this many standard deviations either way, and continue as straight lines."""

OFFSET, LINEAR, SOFTPLUS, SUMS, KNOTS, SLOPES, BOX = range(7)


@kernel
def _inner(packed: np.ndarray, k: int, point: float) -> tuple[float, float]:
    """The log rate or logit share behind one coordinate, and its slope."""
    box = matrix(packed, BOX)
    if len(box):
        middle, half = (box[k, 0] + box[k, 1]) / 2, (box[k, 1] - box[k, 0]) / 2
        return middle + half * math.sin(point / half), math.cos(point / half)
    knots, slopes = matrix(packed, KNOTS), matrix(packed, SLOPES)
    last = knots.shape[1] - 1
    if not abs(point) < REACH:
        end = last if point > 0 else 0
        return knots[k, end] + slopes[k, end] * (point - math.copysign(REACH, point)), slopes[k, end]
    step = 2 * REACH / last
    cell = min(int((point + REACH) / step), last - 1)
    u = (point + REACH) / step - cell
    rise = knots[k, cell + 1] - knots[k, cell]
    left = slopes[k, cell] * step
    right = slopes[k, cell + 1] * step
    square, cube = 3 * rise - 2 * left - right, left + right - 2 * rise
    return knots[k, cell] + u * (left + u * (square + u * cube)), (left + u * (2 * square + 3 * u * cube)) / step


@kernel
def to_parameters(point: np.ndarray, packed: np.ndarray, derivatives: bool) -> tuple[np.ndarray, np.ndarray]:
    """The parameters at `point` and, if asked, their derivatives in padded rows.

    Each is `offset * exp(linear @ x - softplus @ log(1 + exp(x)))`, which covers rates, broken sticks
    and their products; then some are summed, as self-renewal is from losses and net growth.
    """
    offset, linear, softplus = vector(packed, OFFSET), matrix(packed, LINEAR), matrix(packed, SOFTPLUS)
    width = -(-len(point) // LANES) * LANES if derivatives else 0
    values, seeds = np.zeros(len(offset)), np.zeros((len(offset), width))
    for k in range(len(point)):
        x, slope = _inner(packed, k, point[k])
        soft = max(x, 0.0) + math.log1p(math.exp(-abs(x)))
        share = math.exp(x - soft)
        for i in range(len(offset)):
            values[i] += linear[k, i] * x - softplus[k, i] * soft
            if derivatives:
                seeds[i, k] = (linear[k, i] - softplus[k, i] * share) * slope
    for i in range(len(offset)):
        values[i] = offset[i] * math.exp(values[i])
        for k in range(width):
            seeds[i, k] *= values[i]
    sums = matrix(packed, SUMS)
    for row in range(len(sums)):
        values[int(sums[row, 0])] += values[int(sums[row, 1])]
        add_row(seeds, int(sums[row, 0]), 1.0, seeds, int(sums[row, 1]))
    return values, seeds


@kernel
def to_parameter_rows(points: np.ndarray, packed: np.ndarray) -> np.ndarray:
    rows = np.empty((len(points), len(vector(packed, OFFSET))))
    for row in range(len(points)):
        values = to_parameters(points[row], packed, row < 0)[0]
        for i in range(len(values)):
            rows[row, i] = values[i]
    return rows
