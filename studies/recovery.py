"""The simulation study of Xu et al., by their estimator and by the weighted one with totals."""

import numpy as np
import pandas as pd
from scipy import stats

import hemabayes as hb
from studies.common import DAYS, against_truth, arguments, markdown, reference_model, run_cases, verdict

# The paper's medians and MADs, in the order of each model's free parameters. It omits the stem cells' share,
# and reports the progenitors' shares alone.
PAPER = {
    "simulation-a": (
        [0.0283, 0.0194, 34.84, 14.18, 6.624, 0.0086, 0.8959],
        [0.0008, 0.0009, 6.31, 2.797, 1.167, 0.0021, 0.0201],
    ),
    "simulation-b": (
        [0.0284, 0.0200, 37.16, 15.54, 10.35, 20.69, 7.246, 0.0076, 0.9021],
        [0.0007, 0.0011, 5.851, 2.568, 1.693, 3.399, 1.178, 0.0016, 0.0153],
    ),
    "simulation-c": (
        [0.0286, 0.0130, 0.0069, 38.01, 16.29, 10.92, 19.64, 6.65, 0.0045, 0.0043, 0.6333, 0.2706],
        [0.0005, 0.0008, 0.0006, 13.35, 5.826, 3.894, 2.240, 1.277, 0.0021, 0.0013, 0.1399, 0.1194],
    ),
    "simulation-f": (
        [0.0539, 0.0303, 0.0150, 0.0075, 40.7977, 18.1527, 17.7127, 26.4716, 10.655,
         0.0091, 0.0058, 0.0034, 0.5595, 0.2017, 0.1578],
        [0.0081, 0.0047, 0.0032, 0.0016, 11.802, 5.0599, 7.8044, 9.4919, 5.7547,
         0.0038, 0.0072, 0.0041, 0.0412, 0.0120, 0.0106],
    ),
}  # fmt: skip


def one(case: tuple[str, int]) -> pd.DataFrame:
    name, seed = case
    model = reference_model(name)
    data, options = hb.simulate(model, DAYS, seed=seed), {"seed": seed, "workers": 1, "restarts": 20}
    fits = {
        "identity": hb.fit_gmm(data, model, standard_errors=False, **options),
        "weighted": hb.fit_gmm(data, model, statistics=["correlations", "totals"], weighting="efficient", **options),
    }
    return pd.concat(
        against_truth(
            fit.intervals().assign(estimate=fit.estimates), model, model=name, estimator=key, p=fit.fit_test["p_value"]
        )
        for key, fit in fits.items()
    )


def summarised(rows: pd.DataFrame) -> pd.DataFrame:
    lines = []
    for name, published in PAPER.items():
        own = rows[(rows["model"] == name) & (rows["parameter"] != "initial[HSC]")]
        for label, median, mad in zip(own["parameter"].unique(), *published, strict=True):
            line = {"model": name[-1], "parameter": label, "paper median": median, "paper MAD": mad}
            for key, part in own[own["parameter"] == label].groupby("estimator"):
                spread = stats.median_abs_deviation(part["estimate"], scale="normal")
                line |= {
                    f"{key} median": part["estimate"].median(),
                    f"{key} MAD": spread,
                    "truth": part["truth"].iloc[0],
                }
            lines.append(line | {"coverage": part["covered"].mean()})
    table = pd.DataFrame(lines)
    table.insert(2, "truth", table.pop("truth"))
    return table


def main() -> None:
    args = arguments(__doc__, 100)
    rows = run_cases(one, [(name, seed) for name in PAPER for seed in args.seeds], args.out / "recovery.csv")
    table, weighted = summarised(rows), rows[rows["estimator"] == "weighted"]
    print(markdown(table))
    allowed = np.maximum(table["paper MAD"], 3 * 1.2533 * table["identity MAD"] / np.sqrt(args.data_sets))
    bias = (table["identity median"] - table["truth"]).abs() / allowed
    verdict(
        bias.max() <= 1, f"medians within the paper's MAD or three standard errors (worst: {bias.max():.2f} of that)"
    )
    gain, rate = table["paper MAD"] / table["weighted MAD"], table["parameter"].str.match("production|death")
    verdict(gain[rate].min() >= 5, f"production and death rates 5 times tighter (least: {gain[rate].min():.1f})")
    verdict(gain[~rate].min() >= 1 / 1.2, f"others at most 1.2 times as wide (widest: {1 / gain[~rate].min():.2f})")
    verdict(0.85 <= weighted["covered"].mean() <= 0.96, f"90% intervals cover {weighted['covered'].mean():.1%}")
    print(f"The test of fit rejects at the 1% level in {(weighted['p'] < 0.01).mean():.1%} of weighted fits.")
    axes = hb.plots.recovery(rows[rows["model"] == "simulation-c"])
    axes.figure.savefig(args.out / "recovery.png", dpi=110)


if __name__ == "__main__":
    main()
