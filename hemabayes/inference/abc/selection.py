"""`select_tree`."""

import math
import tempfile
import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hemabayes.data.dataset import data_hash
from hemabayes.errors import InputError, LimitError, probability, whole_number
from hemabayes.files import PathLike
from hemabayes.inference.abc.database import RunHistory, check_resumable, create_run, stored_identity
from hemabayes.inference.abc.matching import TreeSimulator
from hemabayes.inference.abc.outcome import PARTICLES_PER_TREE, read_outcome
from hemabayes.inference.abc.result import TreeSelection
from hemabayes.inference.abc.run import assemble, run_generations
from hemabayes.inference.abc.samplers import OrderedSampler, cluster_sampler
from hemabayes.inference.candidates import candidate_models, model_weights
from hemabayes.inference.results import provenance
from hemabayes.model.loading import ModelLike
from hemabayes.running import checked_seed, worker_count
from hemabayes.statistics.design import Statistics, design_of, fittable
from hemabayes.statistics.observed import observed_statistics


def select_tree(
    data: xr.Dataset,
    models: Iterable[ModelLike] | None = None,
    *,
    seed: int | None = None,
    priors: Mapping[str, Any] | None = None,
    prior_weights: Mapping[str, float] | Iterable[float] | None = None,
    statistics: Statistics = "correlations",
    barcodes: int = 1000,
    population: int | None = None,
    generations: int = 8,
    min_acceptance: float = 0.1,
    stop_when_settled: bool = True,
    max_simulations: int | None = None,
    max_seconds: float | None = None,
    database: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> TreeSelection:
    """The probability of each model, by ABC-SMC. By default, of every three-stage tree over the data's types.

    Args:
        priors: As in `sample_posterior`; each applies to every model that has the parameter.
        prior_weights: Relative weights of the models, in order or by name. By default they are equal.
        statistics: As in `fit_gmm`.
        barcodes: The most barcodes in one simulation. Fewer than the experiment had makes the answer less sharp.
        population: Accepted particles in each generation; by default 1,000, or ten for each model if that is more.
        generations: The most generations, counting those already in `database`.
        min_acceptance: Stop after a generation that accepted a smaller share of its simulations.
        stop_when_settled: Stop once one tree is left, from the fourth generation. Going on sharpens only its rates.
        max_simulations: A budget for the whole run. A generation that it cuts short is dropped.
        max_seconds: The same, for this call.
        database: An SQLite file that keeps each generation. If it exists, the run resumes from it.
        workers: Local processes; by default one for each core. Results do not depend on it.
        scheduler: The address of a Dask scheduler whose workers run the simulations instead.
    """
    if max_seconds is not None and not (isinstance(max_seconds, Real) and max_seconds > 0):
        raise InputError(f"max_seconds is {max_seconds!r}. Give a positive number of seconds.")
    deadline = time.monotonic() + (max_seconds or math.inf)
    generations = whole_number("generations", generations)
    barcodes = whole_number("barcodes", barcodes, 10)
    budget = math.inf if max_simulations is None else whole_number("max_simulations", max_simulations)
    min_acceptance = probability("min_acceptance", min_acceptance)
    workers = worker_count(workers)
    usable = fittable(data)
    design = design_of(usable, statistics)
    candidates, observed = candidate_models(models, design, priors), observed_statistics(design, usable)
    usual = max(1000, PARTICLES_PER_TREE * len(candidates))
    population = whole_number("population", usual if population is None else population, 10)
    weights = model_weights(prior_weights, candidates)
    simulators = [TreeSimulator(model, design, barcodes) for model in candidates]
    options: dict[str, Any] = {
        "prior_weights": weights.tolist(),
        "statistics": design.statistics,
        "barcodes": barcodes,
        "population": population,
    }
    with ExitStack() as stack:
        path = (
            Path(stack.enter_context(tempfile.TemporaryDirectory()), "abc.db") if database is None else Path(database)
        )
        stored = stored_identity(path)
        seed = checked_seed(stored["seed"] if stored and seed is None else seed)
        graphs = [[model.name, *model.labels] for model in candidates]
        identity = {
            "data": data_hash(data),
            "models": graphs,
            "priors": [model.to_dict() for model in candidates],
            "seed": seed,
        } | options
        if stored:
            check_resumable(path, stored, identity)
        sampler = cluster_sampler(scheduler, seed, progress) if scheduler else OrderedSampler(seed, workers, progress)
        stack.callback(sampler.shutdown)
        engine = assemble(simulators, weights, population, sampler)
        if not stored:
            create_run(path, engine, {"statistics": observed}, identity)
        engine.history, engine.x_0 = RunHistory(path), {"statistics": observed}
        stack.callback(engine.history.close)
        # Compiling here spares each worker from doing so.
        simulators[0].statistics(np.zeros(simulators[0].coordinates.size), np.random.default_rng(0))
        stopped = run_generations(engine, generations, min_acceptance, stop_when_settled, budget, deadline)
        if not engine.history.n_populations:
            raise LimitError(_nothing_finished(stopped, population))
        arrays, caveats = read_outcome(engine.history, simulators, weights, observed, stopped)
    options |= {
        "generations": generations,
        "min_acceptance": min_acceptance,
        "stop_when_settled": stop_when_settled,
        "max_simulations": max_simulations,
        "max_seconds": max_seconds,
    }
    nuisances = [nuisance.label for nuisance in design.nuisances() if nuisance.prior]
    attrs = provenance(
        TreeSelection.kind, data, candidates, seed, options, caveats, stopped=stopped, nuisances=nuisances
    )
    return TreeSelection(arrays.assign_attrs(attrs))


def _nothing_finished(stopped: str, population: int) -> str:
    if stopped == "acceptance":
        return (
            "Almost every simulation from the priors left a sample empty or outgrew the simulator. "
            "Raise barcodes, or check the priors and time_unit."
        )
    return f"The budget of {stopped} ran out before the first {population:,} particles. Raise it, or lower population."
