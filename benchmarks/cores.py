"""Two cores against one, and the paper's workload for one tree. Worker processes are started beforehand."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import hemabayes as hb
from benchmarks.timing import Row, faster, limited, require, wall_seconds
from hemabayes.inference.results import Result
from studies.common import DAYS, PAPER_TREES, reference_model, with_study_deaths


def two_against_one(work: str, run: Callable[..., Result]) -> Row:
    """The least of three times for each, taken in turns."""
    results, seconds = [], []
    for workers in 3 * (2, 1):
        began = time.perf_counter()
        results.append(run(seed=1, workers=workers, progress=False).to_dataset())
        seconds.append(time.perf_counter() - began)
    require(results[0].equals(results[1]), f"the result of {work}")
    return faster(f"{work} on two cores", "one core", min(seconds[::2]), min(seconds[1::2]), least=1.7)


def papers_workload() -> Row:
    model = reference_model("macaque-b")
    data = hb.simulate(model, np.r_[DAYS[:-1], 900], barcodes=9635, read_depth=2_000_000, seed=1)
    seconds = wall_seconds(lambda: hb.fit_gmm(data, model, seed=1, restarts=2000, bootstrap=2500, progress=False))
    return limited("2,000 restarts and 2,500 bootstrap fits, macaque-b, 9,635 barcodes, two cores", seconds, 120)


def measure() -> list[Row]:
    model = reference_model("simulation-c")
    data = hb.simulate(model, DAYS, seed=1)
    fit = partial(hb.fit_gmm, data, model, standard_errors=False)
    select = partial(hb.select_tree, data, [with_study_deaths(name) for name in PAPER_TREES])
    fit(restarts=20, bootstrap=20, workers=2)
    rows = [
        two_against_one("2,000 restarts", partial(fit, restarts=2000)),
        two_against_one("400 bootstrap fits", partial(fit, restarts=10, bootstrap=400)),
    ]
    select(population=100, generations=1, workers=2)
    rows.append(two_against_one("ABC", partial(select, population=300, generations=3)))
    return [*rows, papers_workload()]
