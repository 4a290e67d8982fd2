"""The result of `fit_gmm`."""

from typing import Any

import numpy as np
import pandas as pd

from hemabayes.errors import probability
from hemabayes.inference.gmm.uncertainty import normal_intervals
from hemabayes.inference.results import UNDETERMINED, Result, statistics_table
from hemabayes.model.loading import load_model
from hemabayes.model.model import Model


class GMMFit(Result):
    """Estimates with their errors. A quantity's `status` is estimated, fixed, on a bound or not identified."""

    kind = "gmm"

    @property
    def estimates(self) -> pd.Series:
        """Every parameter by label. Those in `not_identified` hold numbers that mean nothing."""
        return self._series("estimate")[self._role("parameter")].rename_axis("parameter")

    @property
    def standard_errors(self) -> pd.Series:
        return self._series("standard_error")[self._role("parameter")].rename_axis("parameter")

    @property
    def loss(self) -> float:
        return self.record["loss"]

    @property
    def model(self) -> Model:
        """The model with its values at the estimates, ready to simulate."""
        return load_model(self.record["models"][0]).with_values(self.estimates)

    @property
    def not_identified(self) -> tuple[str, ...]:
        status = self._series("status")
        return tuple(status.index[status == UNDETERMINED])

    @property
    def on_bound(self) -> tuple[str, ...]:
        """What ended at a limit of the search. growth[HSC] is the stem cells' net growth."""
        return tuple(self.record["on_bound"])

    @property
    def restart_losses(self) -> np.ndarray:
        """Where each blind start ended, best first, before any reweighting."""
        return self._arrays["restart_loss"].values.copy()

    @property
    def restarts_at_best(self) -> int:
        """How many starts ended within 1% of the best loss."""
        return self.record["restarts_at_best"]

    @property
    def fit_test(self) -> dict[str, Any]:
        """The χ² `statistic`, its `degrees` of freedom, the `p_value`, and the `discrepancy` if it rejects."""
        return self.record["fit_test"]

    @property
    def statistics(self) -> pd.DataFrame:
        """Observed and fitted statistics, with the 90% band of sampling error about the fit."""
        return statistics_table(self._arrays)

    @property
    def bootstrap(self) -> pd.DataFrame:
        """Each replicate's estimates; empty if none were asked for."""
        values = self._arrays["bootstrap"].values.copy() if "bootstrap" in self._arrays else None
        return pd.DataFrame(values, columns=self._series("estimate").index)

    def intervals(self, level: float = 0.9) -> pd.DataFrame:
        """Parameters, estimated sizes and derived quantities: bootstrap percentiles, or else normal intervals."""
        level, table = probability("level", level), self._frame(["estimate", "standard_error", "status"])
        if len(self.bootstrap):
            ends = self.bootstrap.quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy()
        else:
            ends = normal_intervals(
                table.index, table["estimate"].to_numpy(), table["standard_error"].to_numpy(), level
            )
        table.insert(2, "lower", ends[0])
        table.insert(3, "upper", ends[1])
        table.loc[table["status"] == UNDETERMINED, "estimate":"upper"] = np.nan
        return table

    def derived(self, level: float = 0.9) -> pd.DataFrame:
        """Fate probabilities, half-lives in days, and weeks between stem-cell divisions."""
        return self.intervals(level)[self._role("derived")]

    def to_dataframe(self) -> pd.DataFrame:
        return self.intervals()

    def _role(self, role: str) -> np.ndarray:
        return self._arrays["role"].values == role

    def _headline(self) -> str:
        record, model = self.record, self.record["models"][0]
        p_value = record["fit_test"]["p_value"]
        return (
            f"GMM fit of {model['name']}, with rates per {model['time_unit']} and 90% intervals. Loss {self.loss:.4g} "
            f"({record['options']['weighting']} weights); {self.restarts_at_best} of {len(self.restart_losses)} "
            f"starts reached the best minimum.{'' if np.isnan(p_value) else f' Test of fit: p = {p_value:.2g}.'}"
        )
