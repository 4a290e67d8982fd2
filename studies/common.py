"""The study design, and what every study's command shares."""

import argparse
import json
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import hemabayes as hb
from hemabayes.demo import DAYS as DAYS
from hemabayes.running import map_tasks, worker_count

PAPER_TREES = ("multipotent", "myeloid-lymphoid", "innate-adaptive", "myeloid-adaptive-nk", "myeloid-t-bnk")

SHORT_CHAINS: dict[str, Any] = {"chains": 2, "draws": 1000, "tune": 400, "max_thinning": 1, "starts": 12}

_REFERENCE = Path(__file__).parents[1] / "tests" / "reference" / "moments.json"


def reference_model(name: str) -> hb.Model:
    """A model of the reference file, such as simulation-c."""
    return hb.load_model(next(c["model"] for c in json.loads(_REFERENCE.read_text()) if c["model"]["name"] == name))


def with_study_deaths(model: Any) -> hb.Model:
    """A five-type model with the mature death rates of simulation-c."""
    study = reference_model("simulation-c")
    return hb.load_model(model).with_values(study.values[[f"death[{name}]" for name in study.cell_types]])


def arguments(description: str | None, data_sets: int, parts: Sequence[str] = (), **paths: Path) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data-sets", type=int, default=data_sets, help="simulated data sets for each case")
    parser.add_argument("--seed", type=int, default=1, help="data set k is simulated with seed 100000 × this + k")
    parser.add_argument("--out", type=Path, default=Path("study-results"), help="folder for tables and figures")
    for name, path in paths.items():
        parser.add_argument(f"--{name}", type=Path, default=path)
    if parts:
        parser.add_argument("--only", choices=parts, nargs="+", default=parts, help="the parts to run")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    args.seeds = range(100_000 * args.seed, 100_000 * args.seed + args.data_sets)
    return args


def _quietly(function: Callable[[Any], pd.DataFrame], case: Any) -> pd.DataFrame:
    with warnings.catch_warnings():
        # Studies count caveats from the results instead of printing thousands of them.
        warnings.simplefilter("ignore", hb.HemabayesWarning)
        return function(case)


def run_cases(
    function: Callable[[Any], pd.DataFrame], cases: Sequence[Any], path: Path, workers: int | None = None
) -> pd.DataFrame:
    """The rows of every case, also written to `path`."""
    task = partial(_quietly, function)
    rows = pd.concat(map_tasks(task, cases, workers=worker_count(workers), description=path.stem), ignore_index=True)
    rows.to_csv(path, index=False)
    return rows


def against_truth(table: pd.DataFrame, truth: hb.Model, **columns: Any) -> pd.DataFrame:
    """The rows of a table of intervals that are free parameters of `truth`, with whether each covers it."""
    rows = table[table.index.isin(truth.labels) & (table["status"] != "fixed")].assign(truth=truth.values, **columns)
    covered = (rows["lower"] <= rows["truth"]) & (rows["truth"] <= rows["upper"])
    return rows.assign(covered=covered).rename_axis("parameter").reset_index()


def markdown(table: pd.DataFrame) -> str:
    def cell(value: Any) -> str:
        text = "" if pd.isna(value) else f"{value:.3g}" if isinstance(value, float) else str(value)
        return text.replace("|", "\\|")

    lines = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines)


def verdict(met: Any, claim: str) -> None:
    print(f"{'met' if met else 'MISSED'}: {claim}")
