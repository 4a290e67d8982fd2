"""The result of `select_tree`."""

import numpy as np
import pandas as pd

from hemabayes.errors import InputError, suggest, whole_number
from hemabayes.inference.compat import Inference, from_groups
from hemabayes.inference.labelled import to_variables
from hemabayes.inference.results import Result, statistics_table
from hemabayes.model.loading import load_model
from hemabayes.model.model import Model
from hemabayes.running import generator


class TreeSelection(Result):
    """The probability of every tree, zeros included."""

    kind = "selection"

    @property
    def probabilities(self) -> pd.Series:
        """By model name, in the order given."""
        return self.course.iloc[-1].rename("probability")

    @property
    def errors(self) -> pd.Series:
        """Monte Carlo standard errors. None is below what one more effective particle would give the tree."""
        weights, trees, prior = (self._arrays[name].values for name in ("weight", "tree", "prior"))
        chances, sampled = self.probabilities, weights / prior[trees]
        misses = (trees[:, None] == np.arange(len(chances))) - chances.to_numpy()
        one = prior * (sampled @ sampled) / sampled.sum()
        return pd.Series(np.maximum(np.sqrt(weights**2 @ misses**2), one / (1 + one)), chances.index, name="error")

    @property
    def best(self) -> str:
        return str(self.probabilities.idxmax())

    def model(self, name: str | None = None) -> Model:
        """A candidate as it was given; by default the most probable."""
        return load_model(self.record["models"][self._position(name)])

    @property
    def bayes_factors(self) -> pd.Series:
        """How well each tree predicted the data, relative to the one that did best. Zero means too small to measure."""
        support = self.probabilities / self._series("prior").replace(0, np.nan)
        return (support / support.max()).rename("bayes_factor")

    @property
    def shared_progenitor(self) -> pd.DataFrame:
        """The probability that each pair of cell types has a direct parent in common."""
        models = [load_model(contents) for contents in self.record["models"]]
        types = list(models[0].cell_types)
        shared = [[[bool({*m.parents(a)} & {*m.parents(b)}) for b in types] for a in types] for m in models]
        return pd.DataFrame(np.tensordot(self.probabilities.to_numpy(), shared, 1).clip(0, 1), types, types)

    @property
    def course(self) -> pd.DataFrame:
        """Each tree's probability after each generation."""
        return pd.DataFrame(self._arrays["course"].to_pandas(), copy=True)

    @property
    def generations(self) -> pd.DataFrame:
        """Each generation's threshold, simulations, acceptance and effective sample size."""
        return self._frame(["threshold", "simulations", "acceptance", "ess"])

    @property
    def statistics(self) -> pd.DataFrame:
        """The observed statistics, with the median and 90% band of the best tree's accepted simulations."""
        return statistics_table(self._arrays)

    def posterior(self, name: str | None = None, draws: int = 1000) -> Inference:
        """One tree's ABC posterior for ArviZ, resampled from its particles; by default the most probable tree's."""
        position, model = self._position(name), self.model(name)
        own = self._arrays[["weight", "value"]].isel(particle=self._arrays["tree"].values == position)
        if not own.sizes["particle"]:
            raise InputError(
                f"No particle of {model.name} is left, so it has no posterior. Run select_tree on it alone."
            )
        labels = [*model.labels, *self.record["nuisances"]]
        weights = own["weight"].values / own["weight"].values.sum()
        rows = generator(self.seed, position).choice(
            own["value"].sel(quantity=labels).values, whole_number("draws", draws), p=weights
        )
        group = to_variables(model, labels, rows[None]).assign_attrs(effective_particles=1 / (weights @ weights))
        return from_groups({"posterior": group}, {})

    def to_dataframe(self) -> pd.DataFrame:
        """Most probable first."""
        columns = [self.probabilities, self.errors, self._series("prior"), self.bayes_factors]
        return pd.concat(columns, axis=1).sort_values("probability", ascending=False, kind="stable")

    def _position(self, name: str | None) -> int:
        names = self.probabilities.index.to_list()
        if name is not None and name not in names:
            raise InputError(f"There is no model {name} in this selection. {suggest(name, names)}")
        return names.index(self.best if name is None else name)

    def _shown(self) -> pd.DataFrame:
        return self.to_dataframe().head(10)

    def _headline(self) -> str:
        count, steps = len(self.probabilities), self.generations
        return (
            f"ABC over {count} trees favours {self.best}, after {len(steps)} generations and "
            f"{steps['simulations'].sum():,} simulations.{' The ten most probable:' if count > 10 else ''}"
        )
