"""The whole analysis, from a data set to a folder of results."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from hemabayes.data.export import write_csv
from hemabayes.files import PathLike, as_path, check_free, writing
from hemabayes.inference.abc.outcome import PARTICLES_PER_TREE
from hemabayes.inference.abc.selection import select_tree
from hemabayes.inference.candidates import candidate_models
from hemabayes.inference.comparison import compare_trees
from hemabayes.inference.gmm.fitting import fit_gmm
from hemabayes.inference.posterior.sampling import sample_posterior
from hemabayes.inference.storage import save
from hemabayes.model.loading import ModelLike
from hemabayes.model.model import Model
from hemabayes.report.findings import Analysis
from hemabayes.report.page import render_report
from hemabayes.running import announce
from hemabayes.statistics.design import design_of, fittable, informative_statistics

_RESULTS = ("data.nc", "selection.nc", "comparison.nc", "gmm.nc", "posterior.nc")
_TABLES = ("trees.csv", "gmm.csv", "posterior.csv")
_TEXTS = ("summary.json", "report.html")


def analyze(
    data: xr.Dataset,
    out: PathLike,
    models: Iterable[ModelLike] | None = None,
    *,
    seed: int | None = None,
    priors: Mapping[str, Any] | None = None,
    population: int | None = None,
    quick: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    truth: Model | None = None,
    command: str | None = None,
    progress: bool = True,
) -> Analysis:
    """Choose among trees, fit the best by GMM and by NUTS, and write the results and report.html into `out`.

    An interrupted run leaves only abc.db there, and the same call resumes from it.

    Args:
        models: The candidates; by default every three-stage tree.
        population: ABC's particles; by default 500, or ten for each model if that is more.
        quick: A rough first look, with few particles and draws. Its numbers are not for publication.
        truth: The model that simulated the data, to show alongside.
        command: What the report gives as the way to repeat the run.
    """
    folder, usable = as_path(out), fittable(data)
    candidates = candidate_models(models, design_of(usable, "correlations"), priors)
    statistics = informative_statistics(usable)
    for name in (*_RESULTS, *_TABLES, *_TEXTS):
        check_free(folder / name, overwrite)
    if overwrite and (folder / "abc.db").is_file():
        (folder / "abc.db").unlink()
    shared: dict[str, Any] = {"workers": workers, "progress": progress}
    announce(f"Choosing among {len(candidates)} trees by ABC", progress)
    usual = max(100 if quick else 500, PARTICLES_PER_TREE * len(candidates))
    effort: dict[str, Any] = {"population": usual if population is None else population}
    effort |= {"barcodes": 500, "generations": 4} if quick else {}
    selection = select_tree(
        data, candidates, seed=seed, database=folder / "abc.db", scheduler=scheduler, **effort, **shared
    )
    shared["seed"], best = selection.seed, selection.model()
    announce("Checking that choice by evidence and cross-validation", progress)
    comparison = compare_trees(data, selection, **shared)
    announce(f"Fitting {best.name} by GMM", progress)
    fit = fit_gmm(
        data, best, statistics=statistics, weighting="efficient" if "totals" in statistics else "identity", **shared
    )
    announce("Sampling its posterior", progress)
    effort = {"draws": 300, "tune": 300, "max_thinning": 1, "starts": 12, "predictive": 12} if quick else {}
    analysis = Analysis(data, selection, comparison, fit, sample_posterior(data, best, **effort, **shared), truth)
    announce("Writing the report", progress)
    chosen = "" if models is None and not priors else f", hb.load({str(folder / 'selection.nc')!r}).record['models']"
    settings = f"seed={selection.seed}, population={selection.record['options']['population']}, quick={quick}"
    call = f"hb.analyze(hb.load({str(folder / 'data.nc')!r}), 'again'{chosen}, {settings})"
    _write(analysis, folder, command or call, overwrite)
    return analysis


def _write(analysis: Analysis, folder: Path, command: str, overwrite: bool) -> None:
    results = (analysis.data, analysis.selection, analysis.comparison, analysis.fit, analysis.posterior)
    for name, result in zip(_RESULTS, results, strict=True):
        save(result, folder / name, overwrite)
    tables = analysis.comparison.to_dataframe(), analysis.fit.to_dataframe(), analysis.to_dataframe()
    for name, table in zip(_TABLES, tables, strict=True):
        write_csv(table, folder / name, overwrite)
    texts = json.dumps(analysis.summary(), indent=1, allow_nan=False), render_report(analysis, command)
    for name, text in zip(_TEXTS, texts, strict=True):
        with writing(folder / name, overwrite) as partial:
            partial.write_text(text, "utf-8", "backslashreplace")
