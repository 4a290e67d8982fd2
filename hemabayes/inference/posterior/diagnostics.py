"""Whether a posterior can be trusted, in numbers and in plain words."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from scipy import special

from hemabayes.data.phrases import listing
from hemabayes.inference.compat import arviz
from hemabayes.inference.derived import DERIVED, split_label
from hemabayes.inference.results import MISFIT_LEVEL, UNDETERMINED

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT = 0.01

ECHO = "echoes the prior"

CHECKED = {
    "fitted": "the fitted statistics",
    "correlations": "the correlations between cell types",
    "across_times": "the correlations across times",
    "simpson": "the concentration of clone sizes",
    "totals": "the blood totals",
    "clones_seen": "the number of clones seen",
    "largest_clone": "the size of the largest clone",
}


def convergence(draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """R-hat and effective sample sizes by label; NaN for what does not vary."""
    az, rows = arviz(), {}
    for label, values in draws.items():
        rows[label] = [np.nan] * 3
        if np.isfinite(values).all() and np.ptp(values) > 0 and values.shape[1] >= 8:
            halves = values if len(values) > 1 else values[0, : values.size // 2 * 2].reshape(2, -1)
            tail = az.ess(values, method="tail", prob=(0.05, 0.95))
            rows[label] = [float(az.rhat(halves)), float(az.ess(values, method="bulk")), float(tail)]
    return pd.DataFrame.from_dict(rows, "index", columns=["r_hat", "ess_bulk", "ess_tail"])


def statuses(
    posterior: Mapping[str, np.ndarray], prior: Mapping[str, np.ndarray], unscaled: Collection[str]
) -> dict[str, str]:
    """A quantity echoes its prior if, in the prior's normal scores, it kept 80% of the spread and moved under 0.5."""
    found = {}
    for label, draws in posterior.items():
        ranks = np.searchsorted(np.sort(prior[label], axis=None), draws.ravel())
        scores = special.ndtri((ranks + 0.5) / (prior[label].size + 1))
        echoes = scores.std() > 0.8 and abs(scores.mean()) < 0.5
        fixed = draws.min() == draws.max()
        found[label] = "fixed" if fixed else UNDETERMINED if label in unscaled else ECHO if echoes else "estimated"
    return found


def failed_checks(p_values: Mapping[str, float]) -> list[str]:
    """The checks that show misfit. Those of statistics that were not fitted share one level between them."""
    others = max(len(p_values) - 1, 1)
    return [kind for kind, p in p_values.items() if p < MISFIT_LEVEL / (1 if kind == "fitted" else others)]


def sampling_caveats(table: pd.DataFrame, divergent: float, shares: np.ndarray) -> list[str]:
    """`table` is from `convergence`, and `shares` are the approximate masses of the modes."""
    caveats, mixed = [], not (table["r_hat"] > MAX_R_HAT).any()
    if len(shares) > 1:
        outcome = (
            "Chains were started in each and mixed, so the draws cover them all; "
            "look at the densities before quoting a mean."
            if mixed
            else "Chains were started in each but did not mix, so the draws do not weigh them properly. "
            "Summarise each chain on its own, or narrow the priors to exclude the implausible modes."
        )
        caveats.append(
            f"The posterior has {len(shares)} modes, of roughly {listing([f'{s:.1%}' for s in shares])}. {outcome}"
        )
    if not mixed:
        caveats.append(
            f"The chains disagree: R-hat is {table['r_hat'].max():.3f} for {table['r_hat'].idxmax()}, "
            f"above {MAX_R_HAT}. Do not quote these numbers; raise tune and draws, or analyze without quick."
        )
    sizes = table[["ess_bulk", "ess_tail"]].min(axis=1)
    if sizes.isna().all():
        caveats.append("There are too few draws to judge convergence. Raise draws.")
    elif sizes.min() < MIN_ESS:
        caveats.append(
            f"The effective sample size is only {sizes.min():.0f} for {sizes.idxmin()}, below {MIN_ESS}. Raise draws."
        )
    if divergent >= MAX_DIVERGENT:
        caveats.append(
            f"{divergent:.1%} of draws diverged, so part of the posterior may be missed. Raise target_accept."
        )
    return caveats


def model_caveats(
    name: str, p_values: Mapping[str, float], discrepancy: float | None, p_widened: float, status: Mapping[str, str]
) -> list[str]:
    """`p_widened` is the fitted statistics' p-value once the discrepancy is allowed for."""
    caveats = []
    if failed := failed_checks(p_values):
        allowance = (
            "The discrepancy term is off, so the intervals are too narrow."
            if discrepancy is None
            else f"The intervals allow for a discrepancy of {discrepancy:.2g} in the fitted statistics, but the rates "
            "describe an approximation."
        )
        if discrepancy is not None and p_widened < MISFIT_LEVEL:
            allowance = (
                "The discrepancy term cannot absorb a misfit of this kind, so the rates may be far outside their "
                "intervals. Do not quote them."
            )
        caveats.append(
            f"Misfit: model {name} does not reproduce {listing([CHECKED[kind] for kind in failed], 9)}. {allowance}"
        )
    if echoes := [
        k for k, word in status.items() if word == ECHO and split_label(k)[0] not in (*DERIVED, "discrepancy")
    ]:
        caveats.append(f"The posterior merely echoes the prior for {listing(echoes, 99)}. Report these as assumptions.")
    return caveats
