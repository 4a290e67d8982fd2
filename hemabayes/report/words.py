"""Conclusions and methods in plain words."""

import pandas as pd

from hemabayes.data.phrases import listing
from hemabayes.inference.abc.result import TreeSelection
from hemabayes.inference.comparison import TreeComparison
from hemabayes.inference.compat import Inference
from hemabayes.inference.gmm.result import GMMFit
from hemabayes.inference.posterior import diagnostics, tables
from hemabayes.inference.results import UNDETERMINED
from hemabayes.model.model import Model
from hemabayes.report.estimates import figures, model_of

_STATISTICS = {
    "correlations": "Pearson correlations between cell types",
    "across_times": "correlations between successive samples",
    "simpson": "Simpson's index",
    "totals": "blood totals",
}


def headline(
    selection: TreeSelection, comparison: TreeComparison, posterior: Inference, table: pd.DataFrame, truth: Model | None
) -> dict[str, list[str]]:
    """`table` is the posterior's summary."""
    model, record = model_of(posterior), tables.record(posterior)
    return {
        "Which tree": _tree(model, selection, comparison, truth),
        "Which rates (posterior medians and 90% intervals)": _doubts(record["warnings"]) + _rates(model, table),
        "What the data could not determine": _unknown(model, table),
        "Whether the model fits": _fit(record, table),
    }


def _tree(model: Model, selection: TreeSelection, comparison: TreeComparison, truth: Model | None) -> list[str]:
    made = {name: [t for t in model.cell_types if name in model.parents(t)] for name in model.hidden}
    groups = "; ".join(f"{name} makes {listing(types, 24)}" for name, types in made.items() if types)
    chance, error = selection.probabilities[model.name], selection.errors[model.name]
    lines = [
        f"Of the {len(selection.probabilities)} trees compared, the most probable is {model.name}, with probability "
        f"{chance:.3f} by ABC (Monte Carlo error {error:.3f}). In it, {groups}.",
        f"{comparison.verdict}{'' if comparison.agree else ' The tree is not settled.'}",
    ]
    return lines + ([f"The data were simulated from {truth.name}."] if truth else [])


def _doubts(warnings: list[str]) -> list[str]:
    """The caveats without which the rates must not be read."""
    starts = "The chains disagree", "The fit lets", "The posterior has"
    return [text for text in warnings if text.startswith(starts) or text.endswith("Do not quote them.")]


def _rates(model: Model, table: pd.DataFrame) -> list[str]:
    def amount(label: str, factor: float = 1.0, unit: str = "") -> str | None:
        if label not in table.index or table.loc[label, "status"] != "estimated":
            return None
        median, lower, upper = (figures(factor * value) for value in table.loc[label, ["median", "lower", "upper"]])
        return f"{median}{unit} ({lower} to {upper})"

    lines = []
    for name in model.hidden:
        own, facts = [p for p in model.parameters if p.source == name and p.target], []
        if text := amount(f"division_weeks[{name}]", unit=" weeks"):
            facts.append(f"renews itself once every {text}")
        for p in own:
            if p.kind == "differentiation" and (text := amount(p.label, 3000 / model.days_per_unit, "%")):
                facts.append(f"turns into {p.target} at {text} a month")
        if made := [
            f"{text} {p.target}"
            for p in own
            if p.kind == "production" and (text := amount(p.label, 1 / model.days_per_unit))
        ]:
            facts.append(f"makes {listing(made, 24)} cells a day")
        if text := amount(f"half_life_days[{name}]", unit=" days"):
            facts.append(f"has a half-life of {text}")
        if text := amount(f"initial[{name}]", 100, "%"):
            facts.append(f"was {text} of the marked cells")
        if facts:
            lines.append(f"{name} {'; '.join(facts)}.")
    if lives := [f"{name} {text}" for name in model.cell_types if (text := amount(f"half_life_days[{name}]"))]:
        lines.append(f"Half-lives in the blood, in days: {listing(lives, 24)}.")
    return lines or ["No rate is determined by these data."]


def _unknown(model: Model, table: pd.DataFrame) -> list[str]:
    status, lines = table["status"].reindex(list(model.labels)), []
    if (status == UNDETERMINED).any():
        lines.append(
            f"Not identified: {listing(status.index[status == UNDETERMINED], 99)}, and the fate probabilities that "
            "follow from them. They need blood totals."
        )
    if (status == diagnostics.ECHO).any():
        lines.append(
            "Assumed, not learned, as the posterior echoes the prior: "
            f"{listing(status.index[status == diagnostics.ECHO], 99)}."
        )
    ratio = (table["upper"] / table["lower"]).reindex(status.index)
    if (vague := (status == "estimated") & (ratio > 10)).any():
        lines.append(f"Uncertain by more than a factor of ten: {listing(status.index[vague], 99)}.")
    return lines or ["The data informed every parameter."]


def _fit(record: dict, table: pd.DataFrame) -> list[str]:
    if not record["misfit"]:
        checks = "the fitted statistics" + (", and those that were not fitted," if len(record["p_values"]) > 1 else "")
        return [f"Yes: it reproduces {checks} within sampling error."]
    return ["No, not within sampling error.", *(text for text in record["warnings"] if text.startswith("Misfit"))]


def methods(selection: TreeSelection, fit: GMMFit, posterior: Inference) -> str:
    """A paragraph for a paper, with the settings that were really used."""
    record, abc, gmm = tables.record(posterior), selection.record["options"], fit.record["options"]
    options, versions, steps = record["options"], record["versions"], selection.generations
    return (
        f"Barcode counts were analysed with hemabayes {versions['hemabayes']} (seed {record['seed']}), which "
        "models each marked clone as a continuous-time branching process observed through blood samples, "
        "after Xu et al. (2019). "
        f"{len(selection.probabilities)} differentiation trees were compared by ABC-SMC (pyabc {versions['pyabc']}; "
        f"{abc['population']:,} particles, {len(steps)} generations, {steps['simulations'].sum():,} simulations "
        f"of up to {abc['barcodes']:,} barcodes) on {_named(abc['statistics'])}, "
        "and also by marginal likelihood and five-fold "
        "cross-validation over barcodes. Rates of the most probable tree were estimated by the generalised method of "
        f"moments on {_named(gmm['statistics'])} ({gmm['weighting']} weights, {gmm['restarts']} random starts, mature "
        "death rates held fixed). Their posterior, with priors on mature death rates, was sampled by NUTS "
        f"(PyMC {versions['pymc']}, nutpie {versions['nutpie']}; {posterior.posterior.sizes['chain']} chains of "
        f"{options['draws']:,} kept draws) from a normal synthetic likelihood of {_named(options['statistics'])}, with "
        "exact moments, a covariance simulated at a pilot estimate, and an estimated model discrepancy. "
        "Intervals are central 90%."
    )


def _named(statistics: list[str]) -> str:
    return listing([_STATISTICS[name] for name in statistics])
