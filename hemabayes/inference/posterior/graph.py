"""The PyMC models: a compact one that is compiled once and sampled by nutpie, and a labelled one for users."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hemabayes.inference.compat import low_rank_option, samplers, to_groups
from hemabayes.inference.labelled import by_variable
from hemabayes.inference.posterior.likelihood import Likelihood, Mode
from hemabayes.inference.posterior.ops import likelihood_op, parameters_op
from hemabayes.model.loading import ModelLike, load_model
from hemabayes.running import checked_seed, generator, progress_bar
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
    rough = Likelihood.rough(
        fittable(data), load_model(model).with_priors(priors or {}), statistics, discrepancy
    )
    likelihood, minima = rough.piloted(40, generator(checked_seed(seed), 0))
    coordinates, problem = likelihood.coordinates, likelihood.problem
    with pm.Model(coords={"coordinate": coordinates.names}) as graph:
        scores = pm.Normal("scores", dims="coordinate", initval=minima.best)
        values = parameters_op(scores, coordinates.packed)[0]
        for name, (dim, places, columns) in by_variable(likelihood.shown).items():
            if dim:
                graph.add_coord(dim, places)
            pm.Deterministic(name, values[np.array(columns)] if dim else values[columns[0]], dims=dim or None)
        pm.Potential("statistics", likelihood_op(scores, problem.index, problem.numbers)[0])
    return graph


@cache
def _compiled(size: int) -> Any:
    """Everything but the number of coordinates is data, so one compilation serves many fits."""
    with pm.Model() as graph:
        centre, spread = pm.Data("centre", np.zeros(size)), pm.Data("spread", np.eye(size))
        # pm.Data would narrow integers to 32 bits.
        index, numbers = pm.Data("index", np.zeros(1)).astype("int64"), pm.Data("numbers", np.zeros(1))
        scores = centre + spread @ pm.Flat("whitened", shape=size)
        pm.Potential("prior", -0.5 * (scores**2).sum())
        pm.Potential("statistics", likelihood_op(scores, index, numbers)[0])
    return nutpie.compile_pymc_model(graph)


def run_chains(
    likelihood: Likelihood, mode: Mode, chains: int, rng: np.random.Generator, progress: bool, **options: Any
) -> tuple[np.ndarray, xr.Dataset]:
    """Scores by chain and draw, and the sampler's statistics, for chains that start around `mode`."""
    problem = likelihood.problem
    tables = {"centre": mode.point, "spread": mode.spread, "index": problem.index, "numbers": problem.numbers}
    with progress_bar(None, "Sampling the posterior", "seconds", show=progress) as bar, threadpool_limits(1):
        running = nutpie.sample(
            _compiled(len(mode.point)).with_data(**tables), chains=chains, seed=int(rng.integers(2**62)),
            save_warmup=False, progress_bar=False, blocking=False, **low_rank_option(), **options,
        )  # fmt: skip
        trace = None
        try:
            while trace is None:
                try:
                    trace = to_groups(running.wait(timeout=1))
                except TimeoutError:
                    bar.update()
        except KeyboardInterrupt:
            running.cancel()
            raise
    stats = trace["sample_stats"][list(_SAMPLER_STATS)].drop_attrs()
    names = {"depth": "tree_depth", "mean_tree_accept": "acceptance_rate", "logp": "lp"}
    return mode.point + trace["posterior"]["whitened"].values @ mode.spread.T, stats.rename(names)
