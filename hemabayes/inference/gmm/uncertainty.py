"""Standard errors by the sandwich formula, and what they say cannot be determined."""

from collections.abc import Sequence

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from hemabayes.data.phrases import listing
from hemabayes.inference.derived import derived_quantities, is_share
from hemabayes.inference.gmm.estimator import Estimator
from hemabayes.inference.identification import free_scales
from hemabayes.model.model import Model
from hemabayes.model.transform import to_parameters
from hemabayes.statistics.design import ACROSS_TIMES
from hemabayes.statistics.observed import on_fisher_scale


def quantities(model: Model, values: np.ndarray) -> np.ndarray:
    """Parameters and nuisances along the last axis, followed by the derived quantities."""
    return np.concatenate([values, *(q[..., None] for q in derived_quantities(model, values).values())], axis=-1)


def error_factors(estimator: Estimator, observed: np.ndarray, point: np.ndarray, whitener: np.ndarray) -> np.ndarray:
    """A matrix F with a row for each of `quantities`, such that F Fᵀ is their covariance."""
    model, design = estimator.model, estimator.design
    misses, jacobian = estimator.linearised(observed, point)
    weights = estimator.whitener
    if weights is None:
        expected = misses + on_fisher_scale(design, observed)
        weights = np.diag(np.where(design.table[:, 0] <= ACROSS_TIMES, 1 - np.tanh(expected) ** 2, 1.0))
    weighted = weights @ jacobian
    norms = np.maximum(np.linalg.norm(weighted, axis=0), 1e-100)
    left, singular, right = np.linalg.svd(weighted / norms)
    rank = int((singular > 1e-7).sum())
    errors = np.linalg.solve(whitener.T, weights.T).T
    moves = np.hstack([(right[:rank].T / singular[:rank]) @ left[:, :rank].T @ errors, 1e4 * right[rank:].T])
    values, seeds = to_parameters(point, estimator.coordinates.packed, True)
    factors = (seeds[:, : len(point)] / norms) @ moves
    for group in free_scales(model, design):
        factors = np.column_stack([factors, 1e4 * values * np.isin(np.arange(len(values)), group)])
    # A complex step gives the exact slopes of the derived quantities.
    return quantities(model, values + 1e-100j * np.eye(len(values))).imag.T * 1e100 @ factors


def relative_errors(labels: Sequence[str], estimates: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Standard errors of the logarithm, or for a share of the logit."""
    scale = np.where([is_share(label) for label in labels], estimates * (1 - estimates), estimates)
    return np.where(errors == 0, 0.0, errors / np.maximum(scale, 1e-150))


def normal_intervals(labels: Sequence[str], estimates: np.ndarray, errors: np.ndarray, level: float) -> np.ndarray:
    """Rows of lower and upper ends, symmetric on the scale of `relative_errors`.

    Where the error exceeds the estimate that scale means little, and the interval reaches to zero instead.
    """
    share = np.array([is_share(label) for label in labels])
    relative = relative_errors(labels, estimates, errors)
    z = special.ndtri((1 + level) / 2) * np.array([[-1.0], [1.0]])
    reach = z * np.minimum(relative, 1)
    narrow = np.where(share, special.expit(special.logit(np.clip(estimates, 0, 1)) + reach), estimates * np.exp(reach))
    return np.clip(np.where(relative > 1, estimates + z * errors, narrow), 0, np.where(share, 1, np.inf))


def in_words(labels: Sequence[str], factors: np.ndarray) -> list[str]:
    """Sentences on undetermined quantities. Those whose errors are almost perfectly correlated go together."""
    unit = factors / np.linalg.norm(factors, axis=1, keepdims=True)
    correlation = unit @ unit.T
    count, groups = connected_components(np.abs(correlation) > 0.99)
    sentences, alone = [], []
    for members in (np.flatnonzero(groups == group).tolist() for group in range(count)):
        if len(members) == 1:
            alone.append(labels[members[0]])
            continue
        rising, falling = ([labels[k] for k in members if sign * correlation[members[0], k] > 0] for sign in (1, -1))
        trade = f"while lowering {listing(falling, 12)}" if falling else "together"
        sentences.append(
            f"The data determine only a combination: raising {listing(rising, 12)} {trade} fits about as well. "
            "Fix one of them, or add statistics."
        )
    if alone:
        sentences.append(f"The data do not determine {listing(alone, 12)}: the standard error exceeds the estimate.")
    return sentences
