"""Whether intervals cover when samples are missing, sizes are unknown, and unseen barcodes are dropped."""

import numpy as np
import pandas as pd
import xarray as xr

import hemabayes as hb
from hemabayes.statistics.design import informative_statistics
from studies.common import DAYS, SHORT_CHAINS, against_truth, arguments, markdown, reference_model, run_cases, verdict

PARTS = ("gmm", "weighted", "posterior", "totals", "filtered")
_MIN_READS = 500


def messy_experiment(model: hb.Model, seed: int, totals: bool) -> xr.Dataset:
    """Reads at depths from 1e5 to 1e6, a fifth of samples lost, and nothing known but the counts and `totals`."""
    rng, shape = np.random.default_rng([seed, 1]), (len(model.cell_types), len(DAYS))
    whole = hb.simulate(model, DAYS, read_depth=10 ** rng.uniform(5, 6, shape), seed=seed)
    taken = rng.permutation(np.arange(np.prod(shape)) % 5 > 0).reshape(shape)
    counts, known = whole["counts"] * taken, {"total": whole["total"]} if totals else {}
    return xr.Dataset(
        {"counts": counts[counts.values.any(axis=(1, 2))], "sampled": (("cell_type", "time"), taken), **known}
    )


def one(case: tuple[str, int]) -> pd.DataFrame:
    part, seed = case
    model = reference_model("simulation-c")
    data, options = messy_experiment(model, seed, part == "totals"), {"seed": seed, "workers": 1}
    if part == "posterior":
        posterior = hb.sample_posterior(data, model, **SHORT_CHAINS, predictive=0, **options)
        return against_truth(hb.bayes.summary(posterior), model, part=part)
    if part == "filtered":
        data = hb.filter_reads(data, _MIN_READS)
    fit = hb.fit_gmm(
        data,
        model,
        statistics=informative_statistics(data),
        restarts=20,
        weighting="identity" if part == "gmm" else "efficient",
        **options,
    )
    return against_truth(fit.intervals(), model, part=part)


def main() -> None:
    args = arguments(__doc__, 50, PARTS)
    rows = pd.concat(
        run_cases(one, [(part, seed) for seed in args.seeds], args.out / f"messy-{part}.csv") for part in args.only
    )
    rows = rows[
        (rows["status"] != "not identified")
        & ~rows["parameter"].isin([f"death[{name}]" for name in reference_model("simulation-c").cell_types])
    ]
    print(markdown(rows.pivot_table("covered", "parameter", "part", sort=False).reset_index()))
    for part, own in rows.groupby("part", sort=False):
        claim = f"{part}: {own['covered'].mean():.1%} of {len(own)} intervals for identified rates cover"
        verdict(own["covered"].mean() >= 0.8, claim)


if __name__ == "__main__":
    main()
