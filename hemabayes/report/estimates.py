"""One view of GMM fits and posteriors, for plots and the report."""

from typing import Any

import pandas as pd

from hemabayes.errors import InputError
from hemabayes.inference.gmm.result import GMMFit
from hemabayes.inference.posterior import tables
from hemabayes.inference.results import UNDETERMINED, Result
from hemabayes.model.loading import load_model
from hemabayes.model.model import Model


def record_of(result: Any) -> dict[str, Any]:
    return result.record if isinstance(result, Result) else tables.record(result)


def model_of(result: Any) -> Model:
    return load_model(record_of(result)["models"][0])


def intervals_of(result: Any) -> pd.DataFrame:
    """`estimate`, the 90% interval and `status` by label, blank where a quantity is not identified."""
    if isinstance(result, GMMFit):
        return result.intervals()[["estimate", "lower", "upper", "status"]]
    if isinstance(result, Result):
        raise InputError(f"A {type(result).__name__} has no intervals of rates. Give a GMM fit or a posterior.")
    table = tables.quantiles(result).rename(columns={"median": "estimate"})[["estimate", "lower", "upper", "status"]]
    table.loc[table["status"] == UNDETERMINED, "estimate":"upper"] = float("nan")
    return table


def figures(value: float, digits: int = 3) -> str:
    """A number to `digits` significant figures, without an exponent where that is readable."""
    if pd.isna(value):
        return ""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 10 ** (digits - 1) <= abs(rounded) < 1e9 else f"{rounded:.{digits}g}"
