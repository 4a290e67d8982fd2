"""Effective samples per second, against PyMC's own NUTS with finite differences of the same likelihood."""

import logging
import subprocess
import sys
import time
from typing import Any

import numpy as np
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from threadpoolctl import threadpool_limits

import hemabayes as hb
from benchmarks.timing import Row, faster, limited, require, wall_seconds
from hemabayes.inference.compat import arviz, gradient_method, samplers
from hemabayes.inference.likelihood import Likelihood, Mode, find_modes
from hemabayes.inference.objective import Objective, log_likelihood
from hemabayes.inference.posterior.graph import run_chains
from hemabayes.statistics.design import fittable
from studies.common import DAYS, reference_model

_WORK = "Posterior, time for one effective sample"
_SETTINGS: dict[str, Any] = {"tune": 600, "draws": 1000, "target_accept": 0.9}
_STEP = 1e-7

_WHOLE_CALL = """
import hemabayes as hb
from studies.common import DAYS, reference_model
model = reference_model("simulation-c")
posterior = hb.sample_posterior(hb.simulate(model, DAYS, seed=1), model, seed=1)
assert hb.bayes.summary(posterior)["ess_bulk"].min() >= 400
"""


class Differenced(Op):
    """The likelihood and its forward differences, the cheapest kind."""

    def __init__(self, problem: Objective) -> None:
        self.tables = problem.index, problem.numbers

    def make_node(self, point: Any) -> Apply:
        return Apply(self, [point], [point.sum().type(), point.type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        points = inputs[0] + _STEP * np.eye(len(inputs[0]) + 1, len(inputs[0]), -1)
        values = np.array([log_likelihood(point, *self.tables, False)[0] for point in points])
        outputs[0][0], outputs[1][0] = np.asarray(values[0]), (values[1:] - values[0]) / _STEP


setattr(Differenced, gradient_method(), lambda op, inputs, outputs, pulls: [pulls[0] * outputs[1]])


def by_pymc(problem: Objective, mode: Mode, whitened: bool) -> tuple[np.ndarray, float]:
    """Scores by chain and draw, and the seconds of tuning and sampling. It too starts at the peak."""
    pm = samplers()[0]
    logging.getLogger("pymc").setLevel(logging.ERROR)
    spread = mode.spread if whitened else np.eye(len(mode.point))
    with pm.Model(), threadpool_limits(1):
        scores = mode.point + spread @ pm.Flat("offset", shape=len(spread))
        pm.Potential("posterior", Differenced(problem)(scores)[0] - 0.5 * (scores**2).sum())
        trace = pm.sample(
            chains=1, init="adapt_diag", nuts_sampler="pymc", random_seed=1, progressbar=False,
            compute_convergence_checks=False, **_SETTINGS,
        )  # fmt: skip
    return mode.point + trace.posterior["offset"].values @ spread.T, trace.posterior.attrs["sampling_time"]


def sizes(scores: np.ndarray) -> np.ndarray:
    return np.array([float(arviz().ess(draws)) for draws in np.moveaxis(scores, -1, 0)])


def measure() -> list[Row]:
    model, rng = reference_model("simulation-c"), np.random.default_rng(1)
    rough = Likelihood.rough(fittable(hb.simulate(model, DAYS, seed=1)), model, None, True)
    likelihood, minima = rough.piloted(20, rng)
    mode = find_modes(likelihood.problem, minima)[0]
    run_chains(likelihood, [mode], rng, 1, False, tune=10, draws=10)
    began = time.perf_counter()
    ours = run_chains(likelihood, [mode], rng, 1, False, **_SETTINGS)[0]
    cost, costs = (time.perf_counter() - began) / sizes(ours).min(), []
    for whitened in (False, True):
        theirs, seconds = by_pymc(likelihood.problem, mode, whitened)
        error = ours.std(axis=(0, 1)) * np.sqrt(1 / sizes(ours) + 1 / sizes(theirs))
        require(np.abs(ours.mean(axis=(0, 1)) - theirs.mean(axis=(0, 1))) < 5 * error, "the posterior means")
        costs.append(seconds / sizes(theirs).min())
    whole = wall_seconds(lambda: subprocess.run([sys.executable, "-c", _WHOLE_CALL], check=True))
    return [
        faster(_WORK, "PyMC's NUTS with finite differences", cost, costs[0], least=20),
        Row(_WORK, "the same, given our whitened coordinates", cost, costs[1], costs[1] / cost, "", None),
        limited("A default five-type posterior in a new process, ESS above 400, two cores", whole, 60),
    ]
