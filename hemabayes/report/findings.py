"""Everything that an analysis found, and its summary for programs."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from hemabayes.inference.abc.result import TreeSelection
from hemabayes.inference.comparison import TreeComparison
from hemabayes.inference.compat import Inference
from hemabayes.inference.gmm.result import GMMFit
from hemabayes.inference.posterior import tables
from hemabayes.inference.results import FORMAT_VERSION, UNDETERMINED
from hemabayes.model.model import Model
from hemabayes.report.estimates import model_of
from hemabayes.report.words import headline


@dataclass(frozen=True, repr=False, eq=False)
class Analysis:
    """The result of `analyze`. `fit` and `posterior` are of the most probable tree."""

    data: xr.Dataset
    selection: TreeSelection
    comparison: TreeComparison
    fit: GMMFit
    posterior: Inference
    truth: Model | None = None

    @cached_property
    def _table(self) -> pd.DataFrame:
        return tables.summary(self.posterior)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every caveat once, after the name of the first method that raised it."""
        sources = {
            "Posterior": tables.record(self.posterior)["warnings"],
            "Tree choice": [*self.selection.warnings, *self.comparison.warnings],
            "GMM": self.fit.warnings,
        }
        first: dict[str, str] = {}
        for name, messages in sources.items():
            for message in messages:
                first.setdefault(message, f"{name}: {message}")
        return tuple(first.values())

    def to_dataframe(self) -> pd.DataFrame:
        """The posterior's summary."""
        return self._table.copy()

    def summary(self) -> dict[str, Any]:
        """The contents of summary.json. Rates are per `time_unit`, and intervals are central 90%."""
        model, record, table = model_of(self.posterior), tables.record(self.posterior), self._table
        rows = {
            label: {key: _finite(value) for key, value in row.items()} for label, row in table.to_dict("index").items()
        }
        free = [label for label in model.labels if rows[label]["status"] != "fixed"]
        observed = self.selection.statistics[["cell_type", "other_type", "day", "observed"]]
        return {
            "format_version": FORMAT_VERSION,
            "best_tree": model.name,
            "time_unit": model.time_unit,
            "trees": self.selection.probabilities.to_dict(),
            "winners": self.comparison.winners,
            "gmm": self.fit.estimates.to_dict(),
            "gmm_loss": self.fit.loss,
            "gmm_not_identified": list(self.fit.not_identified),
            "posterior": {label: rows[label] for label in free},
            "other_quantities": {label: row for label, row in rows.items() if label not in free},
            "not_identified": table.index[table["status"] == UNDETERMINED].to_list(),
            "misfit": record["misfit"],
            "observed_correlations": observed.to_dict("records"),
            "warnings": list(self.warnings),
            **{key: record[key] for key in ("seed", "data_hash", "versions")},
            **({"true_tree": self.truth.name, "truth": self.truth.values.to_dict()} if self.truth else {}),
        }

    def answer(self) -> dict[str, list[str]]:
        """The conclusions in plain words, by heading."""
        return headline(self.selection, self.comparison, self.posterior, self._table, self.truth)

    def __repr__(self) -> str:
        return "\n\n".join(
            "\n".join([title, *(f"- {line}" for line in lines)]) for title, lines in self.answer().items()
        )


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
