"""Whether posterior intervals cover, with true death rates drawn from their priors."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import hemabayes as hb
from hemabayes.inference.posterior.tables import draws_by_label
from studies.common import DAYS, SHORT_CHAINS, against_truth, arguments, markdown, reference_model, run_cases, verdict

# Statistics, and whether death rates are held at their priors' medians.
CASES = {
    "correlations": (["correlations"], False),
    "totals": (["correlations", "totals"], False),
    "correlations-fixed": (["correlations"], True),
    "totals-fixed": (["correlations", "totals"], True),
}
_BINS = 10


def one(case: tuple[str, int]) -> pd.DataFrame:
    name, seed = case
    model, rng = reference_model("simulation-c"), np.random.default_rng([seed, 1])
    deaths = [p for p in model.parameters if model.is_mature_death(p)]
    truth = model.with_values({p.label: float(model.prior_of(p).at_score(rng.standard_normal())) for p in deaths})
    statistics, fixed = CASES[name]
    posterior = hb.sample_posterior(
        hb.simulate(truth, DAYS, seed=seed), model.with_fixed({p.label: p.value for p in deaths if fixed}),
        seed=seed, statistics=statistics, **SHORT_CHAINS, predictive=0, workers=1,
    )  # fmt: skip
    draws = draws_by_label(posterior)
    ranks = pd.Series({label: (draws[label] < value).mean() for label, value in truth.values.items()})
    misfit = hb.bayes.record(posterior)["misfit"]
    return against_truth(hb.bayes.summary(posterior), truth, case=name, rank=ranks, misfit=misfit, seed=seed)


def rank_plots(rows: pd.DataFrame) -> Figure:
    """Histograms of the truth's rank among the draws, which are flat where the posterior is calibrated."""
    figure, grid = plt.subplots(3, 6, figsize=(13, 6.5), sharex=True, sharey=True, layout="constrained")
    for axes, (label, own) in zip(grid.flat, rows.groupby("parameter", sort=False), strict=True):
        for name, part in own.groupby("case"):
            axes.hist(part["rank"], _BINS, range=(0, 1), histtype="step", linewidth=1.5, label=name)
        axes.axhspan(*stats.binom.interval(0.99, len(part), 1 / _BINS), color="0.9", zorder=0)
        axes.set_title(str(label), fontsize=9)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    figure.supxlabel("Share of posterior draws below the true value (grey: 99% band of a flat histogram)")
    figure.supylabel("Data sets")
    return figure


def main() -> None:
    args = arguments(__doc__, 100, list(CASES))
    rows = pd.concat(
        run_cases(one, [(name, seed) for seed in args.seeds], args.out / f"calibration-{name}.csv")
        for name in args.only
    )
    table = rows.pivot_table("covered", "parameter", "case", sort=False)
    table.loc["all"] = rows.groupby("case")["covered"].mean()
    print(markdown(table.reset_index()))
    for name, own in rows.groupby("case"):
        flagged, r_hat = own["misfit"].mean(), own.groupby("seed")["r_hat"].max().median()
        print(f"{name}: misfit flagged in {flagged:.0%} of data sets; the median of their largest R-hat is {r_hat:.3f}")
    with_priors = [name for name in args.only if not CASES[name][1]]
    for name in with_priors:
        overall, least = table[name]["all"], table[name].min()
        verdict(
            0.85 <= overall <= 0.96 and least >= 0.78,
            f"{name}: {overall:.1%} covered, and at least {least:.0%} for each",
        )
    if with_priors:
        rank_plots(rows[rows["case"].isin(with_priors)]).savefig(args.out / "ranks.png", dpi=80)


if __name__ == "__main__":
    main()
