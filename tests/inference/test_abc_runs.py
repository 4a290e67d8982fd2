"""Workers, budgets, interruptions and clusters change when a run ends, never what it finds."""

import signal
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from functools import cache
from pathlib import Path

import pytest
from experiments import TREES, experiment
from xarray.testing import assert_equal

import hemabayes as hb

OPTIONS = {"seed": 5, "population": 120, "barcodes": 150, "generations": 4, "min_acceptance": 0.01}


def run(data=None, models=TREES, **options):
    return hb.select_tree(experiment() if data is None else data, models, **OPTIONS | {"workers": 1} | options)


@cache
def unbroken():
    return run().to_dataset()


def wait_for_a_generation(path, running):
    while running():
        with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as connection:
            if connection.execute("SELECT count(*) FROM populations WHERE t >= 0").fetchone()[0]:
                return
        time.sleep(0.01)
    pytest.fail("The run ended before it could be disturbed.")


def test_one_seed_gives_one_result_on_one_worker_and_two():
    assert_equal(run(workers=2).to_dataset(), unbroken())
    assert not run(seed=6, generations=1).course.iloc[0].equals(unbroken()["course"].to_pandas().iloc[0])


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_killed_and_resumed_run_equals_an_unbroken_one():
    hb.save(experiment(), "data.nc")
    call = f"import hemabayes as hb; hb.select_tree(hb.load('data.nc'), database='run.db', workers=1, **{OPTIONS})"
    with subprocess.Popen([sys.executable, "-c", call]) as process:
        wait_for_a_generation("run.db", lambda: process.poll() is None)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert len(run(database="run.db", generations=1).generations) < 4
    assert_equal(run(database="run.db").to_dataset(), unbroken())


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"data": experiment(2)}, "data"),
        ({"models": TREES[:4]}, "models"),
        ({"priors": {"death[T]": (0.01, 1)}}, "priors"),
        ({"prior_weights": [1, 1, 1, 1, 2]}, "prior weights"),
        ({"seed": 6}, "seed"),
    ],
)
def test_resuming_something_else_is_refused_and_loses_nothing(change, reason):
    run(database="run.db", generations=1, population=20)
    before = Path("run.db").read_bytes()
    with pytest.raises(hb.InputError, match=f"cannot be resumed: it was started with a different choice of {reason}"):
        run(database="run.db", population=20, **change)
    assert Path("run.db").read_bytes() == before


def test_another_file_is_never_taken_for_a_database():
    Path("notes.txt").write_text("mine")
    with pytest.raises(hb.InputError, match="is not a run of select_tree"):
        run(database="notes.txt")
    assert Path("notes.txt").read_text() == "mine"


def test_a_budget_of_simulations_holds_within_a_generation(monkeypatch):
    from hemabayes.inference.abc.matching import TreeSimulator

    calls, real = [], TreeSimulator.sample
    budget = int(unbroken()["simulations"][:2].sum()) + 60
    monkeypatch.setattr(TreeSimulator, "sample", lambda *given: calls.append(1) or real(*given))
    with pytest.warns(hb.HemabayesWarning, match="budget of simulations ran out after 2 whole"):
        run(max_simulations=budget, database="run.db")
    assert budget - 60 < len(calls) <= budget
    assert_equal(run(database="run.db").to_dataset(), unbroken())


def test_a_budget_of_time_ends_a_generation_that_would_take_hours():
    with pytest.raises(hb.InputError, match="budget of time ran out before the first 10,000,000 particles"):
        run(population=10_000_000, max_seconds=0.5)


def test_a_run_on_a_dask_cluster_survives_the_loss_of_a_worker():
    distributed = pytest.importorskip("distributed")
    results = []
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        options = {"scheduler": cluster.scheduler_address, "database": Path("run.db").resolve()}
        thread = threading.Thread(target=lambda: results.append(run(**options)), daemon=True)
        thread.start()
        wait_for_a_generation("run.db", thread.is_alive)
        nanny = next(iter(cluster.workers.values()))
        lost = nanny.worker_address
        nanny.process.process._process.kill()
        assert thread.is_alive()
        thread.join(200)
        assert lost not in cluster.scheduler.workers
    assert_equal(results[0].to_dataset(), unbroken())
