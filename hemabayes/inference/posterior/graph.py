"""The PyMC models: a compact one that is compiled once and sampled by nutpie, and a labelled one for users."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from hemabayes.inference.compat import low_rank_option, samplers, to_groups
from hemabayes.inference.labelled import by_variable
from hemabayes.inference.likelihood import Likelihood, Mode
from hemabayes.inference.posterior.ops import density_op, density_tables, parameters_op
from hemabayes.model.loading import ModelLike, load_model
from hemabayes.running import checked_seed, generator, map_threads
from hemabayes.statistics.design import Statistics, fittable

pm, nutpie = samplers()

_SAMPLER_STATS = ("diverging", "energy", "depth", "n_steps", "step_size", "mean_tree_accept", "logp")


def build_model(
    data: xr.Dataset,
    model: ModelLike,
    *,
    seed: int | None = None,
    priors: Mapping[str, Any] | None = None,
    statistics: Statistics | None = None,
    discrepancy: bool = True,
) -> Any:
    """The `pm.Model` of `sample_posterior`, to extend and sample yourself.

    Its one free variable, `scores`, is standard normal and starts at the posterior's peak. The rates are
    Deterministics of it, and the synthetic likelihood is a Potential.
    """
    rough = Likelihood.rough(fittable(data), load_model(model).with_priors(priors or {}), statistics, discrepancy)
    likelihood, minima = rough.piloted(40, generator(checked_seed(seed), 0))
    coordinates, problem = likelihood.coordinates, likelihood.problem
    with pm.Model(coords={"coordinate": coordinates.names}) as graph:
        scores = pm.Normal("scores", dims="coordinate", initval=minima.best)
        values = parameters_op(scores, coordinates.packed)[0]
        for name, (dim, places, columns) in by_variable(likelihood.shown).items():
            if dim:
                graph.add_coord(dim, places)
            pm.Deterministic(name, values[np.array(columns)] if dim else values[columns[0]], dims=dim or None)
        tables = density_tables(problem, 0 * minima.best, np.eye(coordinates.size), prior=False)
        pm.Potential("statistics", density_op(scores, tables)[0])
    return graph


@cache
def _compiled(size: int) -> Any:
    """Everything but the number of coordinates is data, so one compilation serves many fits."""
    with pm.Model() as graph:
        pm.Potential("posterior", density_op(pm.Flat("whitened", shape=size), pm.Data("tables", np.zeros(1)))[0])
    return nutpie.compile_pymc_model(graph)


def run_chains(
    likelihood: Likelihood, modes: Sequence[Mode], rng: np.random.Generator, cores: int, progress: bool, **options: Any
) -> tuple[np.ndarray, xr.Dataset]:
    """Scores by chain and draw, and the sampler's statistics, for one chain that starts around each of `modes`."""
    problem, compiled, stop = likelihood.problem, _compiled(likelihood.coordinates.size), threading.Event()
    seeds = rng.integers(2**62, size=len(modes))

    def chain(number: int) -> tuple[np.ndarray, xr.Dataset] | None:
        mode = modes[number]
        running = nutpie.sample(
            compiled.with_data(tables=density_tables(problem, mode.point, mode.spread, prior=True)),
            chains=1, cores=1, seed=int(seeds[number]),
            save_warmup=False, progress_bar=False, blocking=False, **low_rank_option(), **options,
        )  # fmt: skip
        while not stop.is_set():
            with suppress(TimeoutError):
                trace = to_groups(running.wait(timeout=0.2))
                scores = mode.point + trace["posterior"]["whitened"].values @ mode.spread.T
                return scores, trace["sample_stats"][list(_SAMPLER_STATS)].drop_attrs()
        running.cancel()
        return None

    runs = map_threads(chain, range(len(modes)), cores, "Sampling the posterior", "chains", progress, stop)
    sampler = xr.concat([stats for _, stats in runs], "chain").assign_coords(chain=np.arange(len(modes)))
    names = {"depth": "tree_depth", "mean_tree_accept": "acceptance_rate", "logp": "lp"}
    return np.concatenate([scores for scores, _ in runs]), sampler.rename(names)
