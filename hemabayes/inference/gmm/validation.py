"""Comparing trees by cross-validation over barcodes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from hemabayes.errors import DataError, InputError, whole_number
from hemabayes.inference.candidates import candidate_models
from hemabayes.inference.gmm.estimator import Estimator
from hemabayes.inference.results import Result, provenance
from hemabayes.inference.search import search
from hemabayes.model.loading import ModelLike
from hemabayes.running import checked_seed, generator, map_tasks
from hemabayes.statistics.design import ACROSS_TIMES, Statistics, design_of, fittable
from hemabayes.statistics.observed import by_sample, observed_statistics, summarise


class CrossValidation(Result):
    """Each tree's loss on barcodes that its fit did not see. Lower is better."""

    kind = "cross_validation"

    @property
    def losses(self) -> pd.Series:
        """The held-out loss by model name, averaged over folds."""
        return self._arrays["held_out"].mean("fold").to_series().rename("held_out_loss")

    @property
    def best(self) -> str:
        return str(self.losses.idxmin())

    def to_dataframe(self) -> pd.DataFrame:
        """Best first, with the standard error over folds of each loss's excess over the best."""
        excess = self._arrays["held_out"] - self._arrays["held_out"].sel(model=self.best)
        error = excess.std("fold", ddof=1) / np.sqrt(excess.sizes["fold"])
        columns = {
            "held_out_loss": self.losses,
            "excess": excess.mean("fold").to_series(),
            "excess_error": error.to_series(),
        }
        return pd.DataFrame(columns | {"full_loss": self._series("full")}).sort_values("held_out_loss")

    def _headline(self) -> str:
        return f"Cross-validation over {self._arrays.sizes['fold']} folds of barcodes favours {self.best}."


@dataclass(frozen=True, eq=False)
class _Scorer:
    observed: np.ndarray
    splits: list[tuple[np.ndarray, np.ndarray]]
    restarts: int
    seed: int

    def __call__(self, estimator: Estimator) -> list[float]:
        """The loss on all barcodes, then the held-out loss of each fold."""
        full = estimator.blind_search(self.observed, self.restarts, generator(self.seed, 1))
        losses = [full.losses[0]]
        for training, held_out in self.splits:
            fit = search(estimator.problem(training), full.distinct(4), estimator.model.name)
            losses.append(estimator.problem(held_out).loss(fit.best))
        return losses


def cross_validate(
    data: xr.Dataset,
    models: Iterable[ModelLike] | None = None,
    *,
    seed: int | None = None,
    folds: int = 5,
    statistics: Statistics = "correlations",
    nonnegative_growth: bool = True,
    restarts: int = 40,
    workers: int | None = None,
    progress: bool = True,
) -> CrossValidation:
    """Fit each model to all folds of barcodes but one, and score the paper's loss on that one.

    `models` defaults to every three-stage tree. All must have exactly the data's cell types.
    """
    folds, restarts = whole_number("folds", folds, 2), whole_number("restarts", restarts)
    seed, usable = checked_seed(seed), fittable(data)
    design = design_of(usable, statistics)
    if design.table[:, 0].max() > ACROSS_TIMES:
        raise InputError("Only 'correlations' and 'across_times' are the same in a fold as in all barcodes. Use those.")
    candidates, counts = candidate_models(models, design), by_sample(design, usable["counts"].values)
    # A random subset of rows has the correlations of the whole, so one design serves every fold.
    fold = generator(seed, 0).permutation(design.rows) % folds
    splits = [
        (summarise(design, counts[:, fold != k], design.total), summarise(design, counts[:, fold == k], design.total))
        for k in range(min(folds, design.rows // 2))
    ]
    if len(splits) < folds or not np.isfinite(splits).all():
        raise DataError(
            f"With {folds} folds, a sample has no reads in some fold. Use fewer folds, or leave out thin samples."
        )
    scorer = _Scorer(observed_statistics(design, usable), splits, restarts, seed)
    estimators = [Estimator.create(model, design, nonnegative_growth) for model in candidates]
    losses = np.array(map_tasks(scorer, estimators, workers=workers, description="Cross-validation", progress=progress))
    options = {
        "folds": folds,
        "statistics": design.statistics,
        "nonnegative_growth": nonnegative_growth,
        "restarts": restarts,
    }
    arrays = {"full": ("model", losses[:, 0]), "held_out": (("model", "fold"), losses[:, 1:])}
    attrs = provenance(CrossValidation.kind, data, candidates, seed, options, [])
    return CrossValidation(xr.Dataset(arrays, {"model": [model.name for model in candidates]}, attrs))
