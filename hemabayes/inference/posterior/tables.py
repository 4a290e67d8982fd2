"""Tables of a result of `sample_posterior`."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd

from hemabayes.errors import InputError, probability, require_kind
from hemabayes.inference.compat import Inference, is_inference, to_groups
from hemabayes.inference.gmm.result import GMMFit
from hemabayes.inference.labelled import to_labels
from hemabayes.inference.posterior.diagnostics import convergence
from hemabayes.inference.results import statistics_table
from hemabayes.model.loading import load_model


def record(posterior: Inference) -> dict[str, Any]:
    """How it was made, as in other results; also `warnings`, `misfit`, `p_values` and `mode_shares`."""
    attrs = to_groups(posterior).get("posterior", pd.Series()).attrs if is_inference(posterior) else {}
    if attrs.get("hemabayes_kind") != "posterior":
        raise InputError(f"This {type(posterior).__name__} is not a result of sample_posterior. Pass one, whole.")
    return json.loads(attrs["record"])


def draws_by_label(posterior: Inference, group: str = "posterior") -> dict[str, np.ndarray]:
    record(posterior)
    return to_labels(to_groups(posterior)[group])


def summary(posterior: Inference, level: float = 0.9) -> pd.DataFrame:
    """Each quantity's mean, median, central interval, `status` and convergence.

    The status is estimated, fixed, echoes the prior, or not identified.
    """
    return quantiles(posterior, level).join(convergence(draws_by_label(posterior)))


def quantiles(posterior: Inference, level: float = 0.9) -> pd.DataFrame:
    level, draws = probability("level", level), draws_by_label(posterior)
    chances = [0.5, (1 - level) / 2, (1 + level) / 2]
    rows = {label: [values.mean(), values.std(), *np.quantile(values, chances)] for label, values in draws.items()}
    table = pd.DataFrame.from_dict(rows, "index", columns=["mean", "sd", "median", "lower", "upper"])
    return table.assign(status=pd.Series(record(posterior)["status"])).rename_axis("quantity")


def fitted_statistics(posterior: Inference) -> pd.DataFrame:
    """Observed and fitted statistics, with the 90% band of sampling error and discrepancy about the fit."""
    record(posterior)
    return statistics_table(to_groups(posterior)["constant_data"])


def sensitivity(posterior: Inference, factor: float = 2.0) -> pd.DataFrame:
    """The factor by which each estimate (row) would move if one death rate's prior (column) moved by `factor`.

    It comes from the posterior's covariance, without refitting, and is exact where the logarithms are normal.
    """
    if not factor > 0:
        raise InputError(f"factor is {factor}. Give a positive number, such as 2 or 0.5.")
    details, prior = record(posterior), draws_by_label(posterior, "prior")
    varied = {
        label: draws.ravel()
        for label, draws in draws_by_label(posterior).items()
        if details["status"][label] != "fixed"
    }
    logs = np.log(pd.DataFrame(varied).clip(lower=1e-300))
    deaths = [label for name in load_model(details["models"][0]).cell_types if (label := f"death[{name}]") in varied]
    return np.exp(logs.cov()[deaths] / [np.log(prior[label]).var() for label in deaths] * math.log(factor))


def compare_with_gmm(posterior: Inference, fit: GMMFit, level: float = 0.9) -> pd.DataFrame:
    """GMM estimates and posterior medians side by side. `agree` is whether their intervals overlap."""
    require_kind("fit", fit, GMMFit, "a result of fit_gmm, and check the order of the arguments")
    details = record(posterior)
    if details["data_hash"] != fit.record["data_hash"]:
        raise InputError("The posterior and the GMM fit are of different data. Compare fits to one data set.")
    models = [load_model(made["models"][0]) for made in (details, fit.record)]
    if len({(frozenset(model.labels), model.days_per_unit) for model in models}) > 1:
        raise InputError(
            f"The posterior is of {models[0].name} and the GMM fit of {models[1].name}. Fit one model both ways."
        )
    left = fit.intervals(level)[["estimate", "lower", "upper", "status"]].add_prefix("gmm_")
    right = quantiles(posterior, level)[["median", "lower", "upper", "status"]].add_prefix("posterior_")
    table = left.join(right, how="inner")
    overlap = (table["gmm_lower"] <= table["posterior_upper"]) & (table["posterior_lower"] <= table["gmm_upper"])
    return table.assign(
        agree=overlap.astype("boolean").where(table["gmm_lower"].notna() & (table["gmm_status"] != "fixed"))
    )
