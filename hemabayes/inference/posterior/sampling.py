"""`sample_posterior`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hemabayes.errors import ModelError, probability, whole_number
from hemabayes.inference.compat import Inference, from_groups
from hemabayes.inference.identification import design_caveats, growth_caveats, unscaled_labels
from hemabayes.inference.labelled import to_labels
from hemabayes.inference.likelihood import Likelihood, find_modes, mode_shares
from hemabayes.inference.posterior import diagnostics
from hemabayes.inference.posterior.graph import run_chains
from hemabayes.inference.posterior.predictive import Checks, fitted_check
from hemabayes.inference.results import provenance, statistics_arrays
from hemabayes.model.loading import ModelLike, load_model
from hemabayes.running import checked_seed, generator, worker_count
from hemabayes.statistics.design import Statistics, fittable
from hemabayes.statistics.observed import natural_scale

_PRIOR_DRAWS = 4000
_PRIOR_BARCODES = 2000
_MOST_BARCODES = 1_000_000


def sample_posterior(
    data: xr.Dataset,
    model: ModelLike,
    *,
    seed: int | None = None,
    priors: Mapping[str, Any] | None = None,
    statistics: Statistics | None = None,
    discrepancy: bool = True,
    draws: int = 1000,
    tune: int = 600,
    chains: int = 4,
    target_accept: float = 0.9,
    max_thinning: int = 16,
    starts: int = 60,
    predictive: int = 40,
    workers: int | None = None,
    progress: bool = True,
) -> Inference:
    """Sample the posterior of the rates by NUTS, and return the installed ArviZ's own result type.

    `hemabayes.bayes.summary` tabulates it, and says which parameters the data determine.

    Args:
        priors: By label, a 95% range, a range of half-lives such as `("2 days", "8 days")`, or a model-file entry.
        statistics: As in `fit_gmm`. By default the correlations, and the blood totals if any are known.
        discrepancy: Estimate how far the model misses the statistics beyond sampling error.
        chains: At least this many are run; every mode gets one.
        max_thinning: Chains that have not converged are run again, up to this many times as long, and thinned
            to `draws`. 1 runs them once.
        starts: Blind searches for modes.
        predictive: About this many experiments are simulated for each predictive check; 0 skips them.
    """
    counts = {"draws": draws, "tune": tune, "chains": chains, "starts": starts, "max_thinning": max_thinning}
    draws, tune, chains, starts, max_thinning = (whole_number(name, value) for name, value in counts.items())
    predictive = whole_number("predictive", predictive, 0)
    target_accept = probability("target_accept", target_accept)
    model, seed, usable = load_model(model).with_priors(priors or {}), checked_seed(seed), fittable(data)
    rough, cores = Likelihood.rough(usable, model, statistics, discrepancy), worker_count(workers)
    if not rough.coordinates.size:
        raise ModelError(f"Every parameter of {model.name} is fixed, so there is nothing to sample. Free one.")
    likelihood, minima = rough.piloted(starts, generator(seed, 0))
    modes = find_modes(likelihood.problem, minima)
    design = likelihood.design
    coordinates = likelihood.coordinates
    settings = {"draws": draws, "tune": tune, "target_accept": target_accept, "max_thinning": max_thinning}
    # One chain starts in each lesser mode, and the rest in the largest.
    homes = [modes[0]] * max(chains - len(modes), 0) + modes
    run = partial(run_chains, likelihood, homes, generator(seed, 1), cores, progress)
    scores, sampler, thinning = _until_converged(run, likelihood, max_thinning, draws, tune, target_accept)
    rng = generator(seed, 2)
    values, prior = coordinates.parameter_rows(scores), coordinates.prior_draws(_PRIOR_DRAWS, rng)[None]
    some = rng.choice(values.reshape(-1, values.shape[-1]), 1000)
    p_fitted, p_widened, band = fitted_check(likelihood, some, rng)
    groups = {
        "posterior": likelihood.variables(values),
        "sample_stats": sampler,
        "prior": likelihood.variables(prior),
        "constant_data": statistics_arrays(design, natural_scale(design, likelihood.observed, fisher=True), band),
    }
    checks = Checks.of(likelihood, usable)
    groups["observed_data"], p_values = checks.group(checks.observed), {"fitted": p_fitted}
    if predictive:
        kept = np.unique(np.linspace(0, draws - 1, -(-predictive // len(values))).astype(int))
        replicates = checks.simulate(values[:, kept], _MOST_BARCODES, rng, cores, progress)
        groups["posterior_predictive"] = checks.group(replicates, chain=np.arange(len(values)), draw=kept)
        before = checks.simulate(prior[:, :predictive], _PRIOR_BARCODES, rng, cores, progress)
        groups["prior_predictive"] = checks.group(before, chain=np.arange(1), draw=np.arange(before.shape[1]))
        p_values |= checks.p_values(replicates)
    labelled, divergent = to_labels(groups["posterior"]), float(sampler["diverging"].mean())
    status = diagnostics.statuses(labelled, to_labels(groups["prior"]), unscaled_labels(model, design))
    caveats = [
        *design_caveats(model, design, usable),
        *growth_caveats(model, design, some),
        *likelihood.caveats,
        *diagnostics.sampling_caveats(diagnostics.convergence(labelled), divergent, mode_shares(modes)),
        *diagnostics.model_caveats(
            model.name, p_values, float(np.median(values[..., -1])) if discrepancy else None, p_widened, status
        ),
    ]
    options = {
        "statistics": design.statistics,
        "discrepancy": discrepancy,
        "chains": chains,
        "starts": starts,
        "predictive": predictive,
    }
    attrs = provenance(
        "posterior", data, [model], seed, options | settings, caveats, status=status,
        divergent=divergent, thinning=thinning,
        p_values=p_values, misfit=bool(diagnostics.failed_checks(p_values)), mode_shares=mode_shares(modes),
    )  # fmt: skip
    groups["posterior"].attrs = attrs
    return from_groups(groups, attrs)


def _until_converged(
    run: Callable[..., tuple[np.ndarray, xr.Dataset]],
    likelihood: Likelihood,
    most: int,
    draws: int,
    tune: int,
    accept: float,
) -> tuple[np.ndarray, xr.Dataset, int]:
    """Scores, sampler statistics, and how many times longer than `draws` the chains had to be."""
    coordinates, thinning = likelihood.coordinates, 1
    while True:
        scores, sampler = run(draws=draws * thinning, tune=tune * min(thinning, 3), target_accept=accept)
        scores, sampler = scores[:, ::thinning], sampler.isel(draw=slice(None, None, thinning))
        table = diagnostics.convergence(to_labels(likelihood.variables(coordinates.parameter_rows(scores))))
        divergent = float(sampler["diverging"].mean())
        # Longer chains cannot help if too few draws are kept, or if chains never meet.
        futile = scores[..., 0].size < 2 * diagnostics.MIN_ESS or (thinning > 1 and table["r_hat"].max() > 1.3)
        if futile or thinning >= most or not diagnostics.sampling_caveats(table, divergent, np.ones(1)):
            return scores, sampler.assign_coords(draw=np.arange(draws)), thinning
        thinning = min(4 * thinning, most)
        if divergent >= diagnostics.MAX_DIVERGENT / 2:
            accept = 1 - (1 - accept) / 3
