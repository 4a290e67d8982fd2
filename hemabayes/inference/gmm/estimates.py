"""A fit's quantities, each with its error and with whether the data determine it."""

import numpy as np
import xarray as xr
from scipy import special

from hemabayes.data.phrases import listing
from hemabayes.inference.derived import derived_quantities, is_share
from hemabayes.inference.gmm.estimator import Estimator, FitTest
from hemabayes.inference.gmm.uncertainty import error_factors, in_words, quantities, relative_errors
from hemabayes.inference.identification import unscaled_labels
from hemabayes.inference.results import UNDETERMINED

_NEGLIGIBLE_NOISE = 1e-9

ASTRAY = 4
"""Standard errors."""


def estimate_arrays(
    estimator: Estimator, observed: np.ndarray, point: np.ndarray, rivals: list[np.ndarray], test: FitTest | None,
    on_bound: list[str],
) -> tuple[xr.Dataset, list[str]]:  # fmt: skip
    """The arrays by quantity, and sentences on what is not determined.

    `rivals` are points that fit about as well by the efficient loss. Standard errors hold only where the model
    is nearly linear, and a rival many of them away shows that it is not.
    """
    model, coordinates = estimator.model, estimator.coordinates
    values = coordinates.parameters(point)
    derived = list(derived_quantities(model, values))
    labels, estimates = np.array([*coordinates.labels, *derived], object), quantities(model, values)
    nuisances = np.where(coordinates.varies[len(model.parameters) :], "nuisance", "known")
    roles = np.array([*["parameter"] * len(model.parameters), *nuisances, *["derived"] * len(derived)], object)
    varies = quantities(model, coordinates.parameters(point + 0.1)) != estimates
    unscaled = np.isin(labels, unscaled_labels(model, estimator.design))
    # Without simulated noise, only the directions in which no statistic moves can be found.
    whitener = test.whitener if test else np.eye(len(observed)) / _NEGLIGIBLE_NOISE
    factors = error_factors(estimator, observed, point, whitener)
    errors = np.linalg.norm(factors, axis=1)
    relative = relative_errors(labels.tolist(), estimates, errors)
    weak, named = relative > 1, ~unscaled & (roles != "derived")
    sentences = in_words(labels[weak & named].tolist(), factors[weak & named]) if (weak & named).any() else []
    if test is None:
        errors = np.where(varies, np.nan, 0.0)
    else:
        distances = [_distances(labels, estimates, quantities(model, coordinates.parameters(r))) for r in rivals]
        astray = ~weak & (np.max(distances, axis=0) > ASTRAY * relative + 1e-3)
        weak |= astray
        if (astray & named).any():
            sentences.append(
                f"The data do not determine {listing(labels[astray & named], 12)}: values over {ASTRAY} standard "
                "errors away fit as well or better. Add statistics with efficient weights, or sample the posterior."
            )
    conditions = [unscaled | weak, np.isin(labels, on_bound), varies]
    columns = {
        "estimate": estimates,
        "standard_error": np.where(unscaled, np.inf, errors),
        "status": np.select(conditions, [UNDETERMINED, "on a bound", "estimated"], "fixed").astype(object),
        "role": roles,
    }
    return xr.Dataset({name: ("quantity", column) for name, column in columns.items()}, {"quantity": labels}), sentences


def _distances(labels: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """On the scale of `relative_errors`."""
    share, ends = [is_share(label) for label in labels], np.clip([one, other], 1e-100, 1e100)
    return np.ptp(np.where(share, special.logit(np.minimum(ends, 1 - 1e-12)), np.log(ends)), axis=0)
