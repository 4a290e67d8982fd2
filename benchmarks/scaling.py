"""The time and the peak of allocated memory for 200,000 barcodes, against 20,000."""

import tracemalloc
from collections.abc import Callable
from functools import partial

import xarray as xr

import hemabayes as hb
from benchmarks.timing import BARCODES, Row, cpu_seconds, within
from studies.common import DAYS, PAPER_TREES, SHORT_CHAINS, reference_model, with_study_deaths

_MOST = 12


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure() -> list[Row]:
    model, shared = reference_model("simulation-c"), {"seed": 1, "workers": 1, "progress": False}
    trees = [with_study_deaths(name) for name in PAPER_TREES]
    engines: dict[str, Callable[[xr.Dataset], object]] = {
        "Simulation": lambda data: hb.simulate(model, DAYS, barcodes=data.sizes["barcode"], seed=1),
        "GMM with a bootstrap": partial(hb.fit_gmm, model=model, restarts=50, bootstrap=20, **shared),
        "Posterior": partial(hb.sample_posterior, model=model, predictive=4, **SHORT_CHAINS, **shared),
        "ABC": partial(hb.select_tree, models=trees, population=100, generations=2, **shared),
    }
    sets, rows = [hb.simulate(model, DAYS, barcodes=count, seed=1) for count in (10 * BARCODES, BARCODES)], []
    for name, engine in engines.items():
        engine(sets[1])
        work, peer = f"{name}, 200,000 barcodes", "20,000 barcodes"
        rows.append(within(work, peer, *(cpu_seconds(partial(engine, data)) for data in sets), most=_MOST))
        memory = within(work, peer, *(peak_megabytes(partial(engine, data)) for data in sets), most=_MOST)
        rows.append(memory._replace(target=f"at most {_MOST}× the memory", unit="MB"))
    return rows
