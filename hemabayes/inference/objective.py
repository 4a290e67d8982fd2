"""How far a point's expected statistics are from the observed: as residuals, and as a synthetic likelihood."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from hemabayes.jit import add_row, kernel, matrix, pack, vector
from hemabayes.model.coordinates import Coordinates
from hemabayes.model.transform import to_parameters
from hemabayes.statistics.expected import Expectation, expected_statistics

EXPECTATION, COORDINATES, OBSERVED, WHITENER, SPREADS = range(5)

HOPELESS = 1e10
"""Every residual takes this value where the statistics are undefined."""


@dataclass(frozen=True, eq=False)
class Objective:
    """A least-squares problem in free coordinates."""

    index: np.ndarray
    numbers: np.ndarray

    def residuals(self, point: np.ndarray) -> np.ndarray:
        return _residuals(point, self.index, self.numbers, False)[0]

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        return _residuals(point, self.index, self.numbers, True)[1][:, : len(point)]

    def loss(self, point: np.ndarray) -> float:
        return float(np.square(self.residuals(point)).sum())

    def minimise(self, start: np.ndarray, tolerance: float = 1e-6, steps: int = 200) -> tuple[float, np.ndarray]:
        """The loss and the point at which Levenberg-Marquardt ends."""
        if not len(start):
            return self.loss(start), start
        # Coordinates share one natural scale; scaling by the Jacobian would send flat ones far astray.
        point, _, details, _, _ = optimize.leastsq(
            self.residuals, start, Dfun=self.jacobian, full_output=True,
            ftol=tolerance, maxfev=steps, diag=np.ones(len(start)), factor=0.3,
        )  # fmt: skip
        return float(details["fvec"] @ details["fvec"]), point


def objective(
    expected: Expectation,
    coordinates: Coordinates,
    observed: np.ndarray,
    whitener: np.ndarray | None = None,
    spreads: np.ndarray | None = None,
) -> Objective:
    """The sum of squared misses, after multiplying them by `whitener`.

    With `spreads` from `whitening`, it is minus twice the log posterior in normal scores, whose last
    parameter is the discrepancy.
    """
    matrices = np.empty(0) if whitener is None else whitener.T, np.empty(0) if spreads is None else spreads
    return Objective(expected.index, pack(float, expected.numbers, coordinates.packed, observed, *matrices))


@kernel
def _misses(point: np.ndarray, index: np.ndarray, numbers: np.ndarray, derivatives: bool) -> tuple:
    """Whitened misses, the derivatives of the plain ones, and the parameters with theirs."""
    values, seeds = to_parameters(point, vector(numbers, COORDINATES), derivatives)
    misses, rows = expected_statistics(index, vector(numbers, EXPECTATION), values, seeds)
    observed, whitener = vector(numbers, OBSERVED), matrix(numbers, WHITENER)
    for k in range(len(misses)):
        misses[k] -= observed[k]
    return np.dot(misses, whitener) if len(whitener) else misses, rows, values, seeds


@kernel
def _residuals(
    point: np.ndarray, index: np.ndarray, numbers: np.ndarray, derivatives: bool
) -> tuple[np.ndarray, np.ndarray]:
    misses, rows, values, seeds = _misses(point, index, numbers, derivatives)
    whitener, spreads, count = matrix(numbers, WHITENER), vector(numbers, SPREADS), len(misses)
    if len(whitener) and rows.size:
        rows = np.dot(whitener.T, rows)
    # MINPACK wants no fewer residuals than coordinates.
    size = count + len(point) + 1 if len(spreads) else max(count, len(point))
    out, out_rows = np.zeros(size), np.zeros((size, rows.shape[1]))
    discrepancy, last, volume, growth = values[-1], len(values) - 1, 1e-12, 0.0
    for k in range(count):
        scale = 1.0
        if len(spreads):
            variance = 1 + discrepancy**2 * spreads[k]
            scale, slope = 1 / math.sqrt(variance), discrepancy * spreads[k] / variance
            volume, growth = volume + math.log(variance), growth + slope
            add_row(out_rows, k, -misses[k] * scale * slope, seeds, last)
        out[k] = misses[k] * scale
        add_row(out_rows, k, scale, rows, k)
    if len(spreads):
        # The log determinant is one more square, and so is each normal score.
        out[count] = math.sqrt(volume)
        add_row(out_rows, count, growth / out[count], seeds, last)
        for k in range(len(point)):
            out[count + 1 + k] = point[k]
            if derivatives:
                out_rows[count + 1 + k, k] = 1.0
    for k in range(size):
        if not abs(out[k]) < HOPELESS:
            return np.full(size, HOPELESS), np.zeros(out_rows.shape)
    return out, out_rows


@kernel
def log_likelihood(
    point: np.ndarray, index: np.ndarray, numbers: np.ndarray, derivatives: bool
) -> tuple[float, np.ndarray]:
    """The normal log density of the misses and its gradient, less a constant that the covariance sets."""
    misses, rows, values, seeds = _misses(point, index, numbers, derivatives)
    spreads, discrepancy = vector(numbers, SPREADS), values[-1]
    density, by_discrepancy = 0.0, 0.0
    for k in range(len(misses)):
        variance = 1 + discrepancy**2 * spreads[k]
        square = misses[k] ** 2 / variance
        density -= 0.5 * (square + math.log(variance))
        by_discrepancy += (square - 1) * discrepancy * spreads[k] / variance
        misses[k] /= -variance
    if not density > -math.inf:
        return -math.inf, np.zeros(len(point))
    gradient = np.zeros(len(point))
    if derivatives:
        pulls, total = np.dot(matrix(numbers, WHITENER), misses), np.zeros((1, rows.shape[1]))
        add_row(total, 0, by_discrepancy, seeds, len(values) - 1)
        for k in range(len(pulls)):
            add_row(total, 0, pulls[k], rows, k)
        for k in range(len(point)):
            gradient[k] = total[0, k]
    return density, gradient
