"""Three opinions on the tree, side by side."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from hemabayes.data.dataset import data_hash
from hemabayes.data.phrases import listing
from hemabayes.errors import InputError
from hemabayes.inference.abc.result import TreeSelection
from hemabayes.inference.gmm.validation import cross_validate
from hemabayes.inference.posterior.evidence import tree_evidence
from hemabayes.inference.results import Result, provenance
from hemabayes.model.loading import load_model
from hemabayes.running import checked_seed


class TreeComparison(Result):
    """ABC, the synthetic likelihood's evidence, and GMM's cross-validation."""

    kind = "comparison"

    @property
    def winners(self) -> dict[str, str]:
        """The tree that each method favours."""
        return self.record["winners"]

    @property
    def agree(self) -> bool:
        return len(set(self.winners.values())) == 1

    def to_dataframe(self) -> pd.DataFrame:
        """Most probable first. Only in `held_out_loss` is lower better."""
        return self._frame([str(name) for name in self._arrays]).sort_values(["abc", "log_evidence"], ascending=False)

    @property
    def verdict(self) -> str:
        """Whether the methods agree, in a sentence."""
        return _verdict(self.winners)

    def leaders(self) -> pd.DataFrame:
        """The ten most probable trees, and any other that a method favours."""
        table = self.to_dataframe()
        return table[table.index.isin([*table.index[:10], *self.winners.values()])]

    def _shown(self) -> pd.DataFrame:
        return self.leaders()

    def _headline(self) -> str:
        return self.verdict


def _verdict(winners: Mapping[str, str]) -> str:
    if len(set(winners.values())) == 1:
        return f"{listing(winners)} all favour {winners['ABC']}."
    return f"The methods disagree: {listing([f'{method} favours {name}' for method, name in winners.items()])}."


def compare_trees(
    data: xr.Dataset,
    selection: TreeSelection,
    *,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> TreeComparison:
    """Set a result of `select_tree` beside marginal likelihoods and cross-validation of the same models."""
    if not isinstance(selection, TreeSelection) or selection.record["data_hash"] != data_hash(data):
        raise InputError("selection is not a result of select_tree on these data. Pass the data that it was run on.")
    record, seed = selection.record, checked_seed(selection.seed if seed is None else seed)
    models, shared = [load_model(contents) for contents in record["models"]], record["options"]
    evidence = tree_evidence(
        data,
        models,
        seed=seed,
        prior_weights=shared["prior_weights"],
        statistics=shared["statistics"],
        workers=workers,
        progress=progress,
    )
    folds = cross_validate(data, models, seed=seed, workers=workers, progress=progress)
    table = pd.DataFrame(
        {"abc": selection.probabilities, "abc_error": selection.errors, "evidence": evidence.probabilities}
    )
    table = table.join(
        evidence.to_dataframe()[["log_evidence", "error"]].rename(columns={"error": "log_evidence_error"})
    )
    table = table.join(folds.to_dataframe()[["held_out_loss", "excess_error"]])
    winners = {
        "ABC": selection.best,
        "the evidence": str(evidence.probabilities.idxmax()),
        "cross-validation": folds.best,
    }
    caveats = [f"{_verdict(winners)} Do not treat the tree as settled."] if len(set(winners.values())) > 1 else []
    arrays = xr.Dataset(
        {name: ("model", column.to_numpy()) for name, column in table.items()}, {"model": table.index.to_list()}
    )
    return TreeComparison(
        arrays.assign_attrs(provenance(TreeComparison.kind, data, models, seed, shared, caveats, winners=winners))
    )
