"""report.html: one file, with its figures inside it."""

import base64
import io
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib import pyplot

from hemabayes.data.inspection import inspect_data
from hemabayes.inference.compat import to_groups
from hemabayes.inference.derived import derived_quantities
from hemabayes.inference.posterior import diagnostics, tables
from hemabayes.report import plots
from hemabayes.report.estimates import figures, intervals_of, model_of
from hemabayes.report.findings import Analysis
from hemabayes.report.words import methods


def render_report(analysis: Analysis, command: str) -> str:
    """The page. `command` is what repeats the run."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(Path(__file__).with_name("template.html").read_text("utf-8"))
    model = model_of(analysis.posterior)
    record = tables.record(analysis.posterior)
    table = analysis.to_dataframe()
    with matplotlib.rc_context({"text.usetex": False}):
        pictures = {
            title: [(caption, _picture(draw)) for caption, draw in group] for title, group in _figures(analysis)
        }
    return template.render(
        model=model,
        data=inspect_data(analysis.data).summary,
        answer=analysis.answer(),
        warnings=analysis.warnings,
        pictures=pictures,
        tables={"Trees": _trees(analysis), "Rates": _estimates(analysis), "Fit": _checks(record["p_values"])},
        sensitivity=tables.sensitivity(analysis.posterior)
        .loc[lambda t: t.index.isin(model.labels) & table["status"].reindex(t.index).eq("estimated")]
        .map("{:.2f}".format),
        sampler={"r_hat": table["r_hat"].max(), "ess": table["ess_bulk"].min(), "divergent": record["divergent"]},
        fit=analysis.fit,
        priors=model.to_dataframe()
        .query("not fixed")[["prior_lower", "prior_upper"]]
        .map(figures)
        .set_axis(["2.5%", "97.5%"], axis=1),
        methods=methods(analysis.selection, analysis.fit, analysis.posterior),
        command=command,
        record=record,
    )


def _figures(analysis: Analysis) -> Iterator[tuple[str, list[tuple[str, Callable[[], Any]]]]]:
    selection, posterior, truth = analysis.selection, analysis.posterior, analysis.truth
    comparable = truth if truth and truth.name == selection.best else None
    yield (
        "Trees",
        [
            ("The most probable tree, with posterior medians. A ? is not identified.", partial(plots.tree, posterior)),
            (
                "Probabilities by ABC. In a tree's name, types joined by + share a progenitor.",
                partial(plots.tree_probabilities, selection),
            ),
            (
                "Which cell types share a progenitor, averaged over all trees.",
                partial(plots.shared_progenitors, selection),
            ),
            ("How the probabilities changed as ABC demanded a closer match.", partial(plots.abc_progress, selection)),
        ],
    )
    yield (
        "Rates",
        [
            (
                "The posterior beside the GMM estimates.",
                partial(plots.gmm_posterior, analysis.fit, posterior, truth=comparable),
            ),
            (
                "Where the posterior is as wide as the prior, the data said nothing.",
                partial(plots.prior_posterior, posterior, truth=comparable),
            ),
            ("What each compartment's offspring become.", partial(plots.fate_probabilities, posterior)),
        ],
    )
    checked = to_groups(posterior).get("posterior_predictive", ())
    yield (
        "Fit",
        [
            (
                "The posterior's fit. Bands hold sampling error and the discrepancy.",
                partial(plots.correlations, posterior),
            ),
            ("The GMM fit. Bands hold sampling error alone.", partial(plots.correlations, analysis.fit)),
            *(
                (
                    f"A predictive check of {diagnostics.CHECKED[kind]}.",
                    partial(plots.predictive_check, posterior, kind),
                )
                for kind in ("totals", "simpson", "clones_seen")
                if kind in checked
            ),
            ("The data: how the largest clones rose and fell.", partial(plots.clone_trajectories, analysis.data)),
        ],
    )


def _picture(draw: Callable[[], Any]) -> str:
    figure, buffer = draw().figure, io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    pyplot.close(figure)
    return base64.b64encode(buffer.getvalue()).decode()


def _trees(analysis: Analysis) -> pd.DataFrame:
    table = analysis.comparison.leaders()
    columns = {
        "ABC probability": table["abc"].map("{:.3f}".format),
        "Evidence probability": table["evidence"].map("{:.3f}".format),
        "Log evidence": table["log_evidence"].map("{:.1f}".format),
        "Held-out loss (lower is better)": table["held_out_loss"].map(figures),
    }
    return pd.DataFrame(columns)


def _estimates(analysis: Analysis) -> pd.DataFrame:
    def cell(row: pd.Series) -> str:
        if pd.isna(row["estimate"]):
            return row["status"]
        interval = (
            ""
            if row["status"] == "fixed" or pd.isna(row["lower"])
            else f" ({figures(row['lower'])} to {figures(row['upper'])})"
        )
        return f"{figures(row['estimate'])}{interval}{'' if row['status'] == 'estimated' else ', ' + row['status']}"

    results = {"Posterior median (90%)": analysis.posterior, "GMM (90%)": analysis.fit}
    columns = {name: intervals_of(result).apply(cell, axis=1) for name, result in results.items()}
    table = pd.concat(columns, axis=1, sort=False).fillna("")
    if (truth := analysis.truth) and truth.name == analysis.selection.best:
        known = {**truth.values, **derived_quantities(truth, truth.vector())}
        table["Truth"] = [figures(float(known.get(label, "nan"))) for label in table.index]
    return table


def _checks(p_values: dict[str, float]) -> pd.DataFrame:
    failed = diagnostics.failed_checks(p_values)
    rows = {
        diagnostics.CHECKED[kind].capitalize(): [
            "below 0.001" if p < 0.001 else f"{p:.2g}",
            "no" if kind in failed else "not contradicted",
        ]
        for kind, p in p_values.items()
    }
    return pd.DataFrame.from_dict(rows, "index", columns=["p-value", "Reproduced?"])
