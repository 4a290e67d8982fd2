"""Each tree's marginal likelihood under the synthetic likelihood: a second opinion beside ABC."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from hemabayes.data.phrases import listing
from hemabayes.errors import whole_number
from hemabayes.inference.candidates import candidate_models, model_weights
from hemabayes.inference.likelihood import Likelihood, find_modes
from hemabayes.inference.objective import log_likelihood
from hemabayes.inference.results import Result, provenance
from hemabayes.inference.search import Minima
from hemabayes.jit import kernel
from hemabayes.model.loading import ModelLike
from hemabayes.running import checked_seed, generator, map_tasks
from hemabayes.statistics.design import Statistics, design_of, fittable

_ROUNDS = 6
_DEGREES = 6
_HOPELESS_GAP = 60.0


class Evidence(Result):
    """Tree probabilities from marginal likelihoods."""

    kind = "evidence"

    @property
    def probabilities(self) -> pd.Series:
        return self._series("probability")

    def to_dataframe(self) -> pd.DataFrame:
        """Most probable first. `log_evidence` is relative to the best, and `error` is its Monte Carlo error."""
        return self._frame(["probability", "log_evidence", "error"]).sort_values(
            ["probability", "log_evidence"], ascending=False
        )

    def _headline(self) -> str:
        return f"The synthetic likelihood favours {self.probabilities.idxmax()}."


def tree_evidence(
    data: xr.Dataset,
    models: Iterable[ModelLike] | None = None,
    *,
    seed: int | None = None,
    priors: Mapping[str, Any] | None = None,
    prior_weights: Mapping[str, float] | Iterable[float] | None = None,
    statistics: Statistics | None = None,
    discrepancy: bool = True,
    starts: int = 12,
    draws: int = 4000,
    workers: int | None = None,
    progress: bool = True,
) -> Evidence:
    """Marginal likelihoods by adaptive importance sampling, with the options of `sample_posterior`.

    All trees share one covariance, simulated from the tree that fits best, so they are judged by one rule.
    """
    seed = checked_seed(seed)
    usable = fittable(data)
    starts = whole_number("starts", starts)
    draws = whole_number("draws", draws, 100)
    candidates = candidate_models(models, design_of(usable, "correlations"), priors)
    weights = model_weights(prior_weights, candidates)
    rough = Likelihood.rough(usable, candidates[0], statistics, discrepancy)
    each = partial(map_tasks, workers=workers, description="Evidence", progress=progress)
    first = each(partial(_peaks, starts, seed), [(replace(rough, model=model), None) for model in candidates])
    leader = candidates[int(np.argmin([minima.losses[0] for minima in first]))]
    shared = replace(rough, model=leader).piloted(starts, generator(seed, 1))[0]
    likelihoods = [replace(shared, model=model) for model in candidates]
    peaks = each(
        partial(_peaks, starts // 2, seed),
        [(one, found.distinct(4)) for one, found in zip(likelihoods, first, strict=True)],
    )
    best = min(minima.losses[0] for minima in peaks)
    # A tree whose peak is far below the best has probability zero however roughly it is integrated.
    sizes = [draws if minima.losses[0] < best + _HOPELESS_GAP else max(draws // 10, 100) for minima in peaks]
    logs, errors = np.array(each(partial(_integrate, seed), list(zip(likelihoods, peaks, sizes, strict=True)))).T
    with np.errstate(divide="ignore"):
        chances = special.softmax(logs + np.log(weights))
    names, caveats = [model.name for model in candidates], []
    if rough_ones := [
        name for name, error, chance in zip(names, errors, chances, strict=True) if error > 0.3 and chance > 0.01
    ]:
        caveats.append(f"The evidence is imprecise for {listing(rough_ones)}. Raise draws.")
    options = {
        "statistics": rough.design.statistics,
        "discrepancy": discrepancy,
        "starts": starts,
        "draws": draws,
        "prior_weights": weights,
    }
    arrays = {
        "probability": ("model", chances),
        "log_evidence": ("model", logs - logs.max()),
        "error": ("model", errors),
    }
    return Evidence(
        xr.Dataset(arrays, {"model": names}, provenance(Evidence.kind, data, candidates, seed, options, caveats))
    )


def _peaks(starts: int, seed: int, task: tuple[Likelihood, np.ndarray | None]) -> Minima:
    return task[0].minima(starts, generator(seed, 0, starts), task[1])


@kernel
def _log_posteriors(points: np.ndarray, index: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    out = np.empty(len(points))
    for k in range(len(points)):
        out[k] = log_likelihood(points[k], index, numbers, k < 0)[0]
        for score in points[k]:
            out[k] -= 0.5 * (score * score + np.log(2 * np.pi))
    return out


def _integrate(seed: int, task: tuple[Likelihood, Minima, int]) -> tuple[float, float]:
    return log_evidence(*task, generator(seed, 2))


def log_evidence(likelihood: Likelihood, minima: Minima, draws: int, rng: np.random.Generator) -> tuple[float, float]:
    """The log of the mean likelihood over the prior, and its standard error.

    The proposal has a t distribution on each mode. Each round moves them toward the weighted draws, and a
    last, larger round gives the estimate, so that adapting cannot bias it.
    """
    problem = likelihood.problem
    if not likelihood.coordinates.size:
        return float(_log_posteriors(np.empty((1, 0)), problem.index, problem.numbers)[0]), 0.0
    parts = [(mode.point, mode.spread @ mode.spread.T) for mode in find_modes(problem, minima)[:4]]
    for last in np.arange(_ROUNDS) == _ROUNDS - 1:
        proposals = [stats.multivariate_t(mean, shape, _DEGREES, allow_singular=True) for mean, shape in parts]
        count = draws * (3 if last else 1) // len(parts)
        points = np.vstack([one.rvs(count, random_state=rng).reshape(count, -1) for one in proposals])
        densities = np.array([one.logpdf(points) for one in proposals])
        mixture = special.logsumexp(densities, axis=0) - np.log(len(parts))
        logs = _log_posteriors(points, problem.index, problem.numbers) - mixture
        parts = [_moved(*part, points, logs + own - mixture) for part, own in zip(parts, densities, strict=True)]
    weights = special.softmax(logs)
    return float(special.logsumexp(logs) - np.log(len(logs))), float(np.sqrt(max(weights @ weights - 1 / len(logs), 0)))


def _moved(mean: np.ndarray, shape: np.ndarray, points: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A step toward the weighted moments, as long as their effective sample size warrants."""
    weights = special.softmax(np.minimum(logs, np.sort(logs)[-int(np.sqrt(len(logs)))]))
    trust = 1 / (1 + 2 * len(mean) * weights @ weights)
    centre = weights @ points
    spread = (points - centre).T * weights @ (points - centre)
    return mean + trust * (centre - mean), shape + trust * (spread - shape)
