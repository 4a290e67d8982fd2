"""`fit_gmm`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hemabayes.data.phrases import listing
from hemabayes.errors import InputError, LimitError, require_kind, suggest, whole_number
from hemabayes.inference.gmm.bootstrap import bootstrap_estimates
from hemabayes.inference.gmm.estimates import ASTRAY, estimate_arrays
from hemabayes.inference.gmm.estimator import Estimator, FitTest
from hemabayes.inference.gmm.result import GMMFit
from hemabayes.inference.gmm.uncertainty import quantities
from hemabayes.inference.identification import design_caveats, growth_caveats
from hemabayes.inference.likelihood import Likelihood
from hemabayes.inference.results import provenance, statistics_arrays
from hemabayes.model.loading import ModelLike, load_model
from hemabayes.running import checked_seed, generator
from hemabayes.statistics.design import Statistics, design_of, fittable
from hemabayes.statistics.observed import by_sample, natural_scale, observed_statistics, on_fisher_scale

WEIGHTINGS = ("identity", "efficient")

_PILOT_STARTS = 12
_LEAST_REPLICATES, _FEW_REPLICATES = 20, 100


def fit_gmm(
    data: xr.Dataset,
    model: ModelLike,
    *,
    seed: int | None = None,
    statistics: Statistics = "correlations",
    weighting: str = "identity",
    fixed: Mapping[str, float] | None = None,
    nonnegative_growth: bool = True,
    restarts: int = 200,
    bootstrap: int = 0,
    standard_errors: bool = True,
    workers: int | None = None,
    progress: bool = True,
) -> GMMFit:
    """Estimate rates by matching statistics. The defaults are the estimator of Xu et al.

    That is the sum of squared misses of the correlations between cell types, each pair once, with mature
    death rates held at their values.

    Args:
        statistics: Any of "correlations", "across_times", "simpson" and "totals".
        weighting: "identity", or "efficient" for a second step weighted by the simulated covariance.
        fixed: Values to hold by label, such as `{"initial[HSC]": 0.1}`.
        nonnegative_growth: Keep stem cells' self-renewal at least as high as their losses.
        restarts: Blind starts, drawn from the priors.
        bootstrap: Replicates, at least 20, that resample barcodes and reads. With any, intervals are their percentiles.
        standard_errors: False skips them and the test of fit. Only what has no effect at all is then marked
            as not identified.
        workers: Processes; by default all cores, once the work proves long. Results do not depend on it.
    """
    if weighting not in WEIGHTINGS:
        raise InputError(f"weighting is {weighting!r}. {suggest(weighting, WEIGHTINGS)}")
    restarts, bootstrap = whole_number("restarts", restarts), whole_number("bootstrap", bootstrap, 0)
    if 0 < bootstrap < _LEAST_REPLICATES:
        raise InputError(
            f"bootstrap is {bootstrap}, too few replicates for an interval. Give 0, or a number such as 1000."
        )
    require_kind("nonnegative_growth", nonnegative_growth, int | np.bool_, "True or False")
    model = load_model(model).with_fixed({} if fixed is None else fixed)
    seed = checked_seed(seed)
    usable = fittable(data)
    design = design_of(usable, statistics)
    estimator = Estimator.create(model, design, nonnegative_growth)
    observed = observed_statistics(design, usable)
    caveats, covariance, test, rivals = design_caveats(model, design, usable), None, None, []
    minima = blind = estimator.blind_search(observed, restarts, generator(seed, 0), workers, progress)
    try:
        if weighting == "efficient" or standard_errors:
            likelihood, pilot = _pilot(usable, estimator, generator(seed, 1))
            covariance, caveats = likelihood.covariance, [*caveats, *likelihood.caveats]
            weighted, efficient = estimator.weighted(observed, blind, pilot, covariance)
            rivals = [
                p
                for p in (efficient.best, pilot)
                if weighted.problem(observed).loss(p) <= efficient.losses[0] + ASTRAY**2
            ]
            test = weighted.test(observed, efficient.best, covariance) if standard_errors else None
            estimator, minima = (weighted, efficient) if weighting == "efficient" else (estimator, blind)
    except LimitError as error:
        if weighting == "efficient":
            raise
        caveats.append(f"There are no standard errors and no test of fit. {error}")
    values = estimator.coordinates.parameters(minima.best)
    on_bound = [
        name
        for name, position in zip(
            estimator.coordinates.names, estimator.coordinates.box_position(minima.best), strict=True
        )
        if abs(position) > 0.995
    ]
    arrays, undetermined = estimate_arrays(estimator, observed, minima.best, rivals, test, on_bound)
    arrays = arrays.merge(_statistics(estimator, observed, minima.best, covariance)).assign(
        restart_loss=("restart", blind.losses)
    )
    if bootstrap:
        counts = by_sample(design, usable["counts"].values)
        has_reads = usable.attrs["count_kind"] != "proportions"
        refits = bootstrap_estimates(estimator, counts, has_reads, minima, bootstrap, seed, workers, progress)
        arrays["bootstrap"] = ("replicate", "quantity"), quantities(model, refits)
    at_best = int((blind.losses <= 1.01 * blind.losses[0] + 1e-12).sum())
    caveats += undetermined + growth_caveats(model, design, values[None])
    caveats += _caveats(estimator, test, on_bound, at_best, restarts, bootstrap)
    options = {
        "statistics": design.statistics, "weighting": weighting, "nonnegative_growth": nonnegative_growth,
        "restarts": restarts, "bootstrap": bootstrap, "standard_errors": standard_errors,
    }  # fmt: skip
    details: dict[str, Any] = {
        "loss": minima.losses[0],
        "on_bound": on_bound,
        "restarts_at_best": at_best,
        "fit_test": {key: getattr(test, key, np.nan) for key in ("statistic", "degrees", "p_value", "discrepancy")},
    }
    attrs = provenance(GMMFit.kind, data, [model], seed, options, caveats, **details)
    return GMMFit(arrays.sel(quantity=arrays["role"] != "known").assign_attrs(attrs))


def _pilot(data: xr.Dataset, estimator: Estimator, rng: np.random.Generator) -> tuple[Likelihood, np.ndarray]:
    """A covariance, and the point at which it was simulated: the posterior's peak, with death rates held.

    The plain loss would not do, as it can slide along a ridge to rates whose noise is nothing like the data's.
    """
    model, statistics = estimator.model, estimator.design.statistics
    held = model.with_fixed({p.label: p.value for p in model.parameters if model.is_mature_death(p)})
    likelihood, minima = Likelihood.rough(data, held, statistics, True).piloted(_PILOT_STARTS, rng)
    values, design = likelihood.coordinates.parameters(minima.best)[:-1], likelihood.design
    if not design.marked_cells and np.isnan(design.sample_size).all() and "simpson" not in statistics:
        # The covariance goes as 1 / N, and here only a prior speaks of N. GMM has none, so it takes the least N.
        excess = design.experiment(held, values)[0] / (design.rows + design.removed_rows)
        likelihood = replace(likelihood, covariance=max(excess, 1) * likelihood.covariance)
    return likelihood, estimator.coordinates.nearest(values)


def _statistics(
    estimator: Estimator, observed: np.ndarray, point: np.ndarray, covariance: np.ndarray | None
) -> xr.Dataset:
    design = estimator.design
    target = on_fisher_scale(design, observed)
    fitted = target + estimator.linearised(observed, point)[0]
    reach = np.nan if covariance is None else 1.645 * np.sqrt(np.diag(covariance))
    rows = np.array([fitted, fitted - reach, fitted + reach])
    return statistics_arrays(
        design, natural_scale(design, observed, fisher=False), natural_scale(design, rows, fisher=True)
    )


def _caveats(
    estimator: Estimator, test: FitTest | None, on_bound: list[str], at_best: int, restarts: int, bootstrap: int
) -> list[str]:
    caveats = []
    if test is not None and test.discrepancy:
        widened = "but bootstrap intervals show sampling error alone" if bootstrap else "and so are the intervals"
        caveats.append(
            f"Model {estimator.model.name} misses the data by more than sampling error (χ² = {test.statistic:.0f} on "
            f"{test.degrees} degrees of freedom). Standard errors are widened for a discrepancy of "
            f"{test.discrepancy:.2g}, {widened}. The rates describe an approximation."
        )
    if 0 < bootstrap < _FEW_REPLICATES:
        caveats.append(
            f"With only {bootstrap} bootstrap replicates, intervals are noisy and too narrow. Raise bootstrap."
        )
    if on_bound:
        caveats.append(f"The search ended on a bound for {listing(on_bound, 12)}, where intervals are unreliable.")
    if at_best < min(3, restarts):
        caveats.append(
            f"Only {at_best} of {restarts} starts reached the best loss, so a lower one may exist. Raise restarts."
        )
    return caveats
