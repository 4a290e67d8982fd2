"""How often ABC finds the true tree."""

import time

import numpy as np
import pandas as pd

import hemabayes as hb
from studies.common import (
    DAYS,
    PAPER_TREES,
    arguments,
    markdown,
    reference_model,
    run_cases,
    verdict,
    with_study_deaths,
)

# Each part's share of the data sets, and the share of those that the true tree must win.
PARTS = {"five": (1.0, 0.96), "all": (0.4, 0.9), "shared": (0.36, 1.0)}
POPULATIONS = {"five": 200, "all": 520, "shared": 200}


# The lymphoid progenitor's part in making monocytes, and the two production rates that give it at first.
SHARES = {"a half": (20, 40), "an eighth": (35, 10), "none": None}


def random_truth(tree: hb.Model, rng: np.random.Generator) -> hb.Model:
    """The stem cells of simulation-c, with production rates of 7 to 36 and uneven progenitors."""
    values = tree.values
    for kind, whole in (("differentiation", 0.02), ("initial[P", 0.9)):
        own = values.index.str.startswith(kind)
        values[own] = whole * rng.dirichlet(np.full(own.sum(), 5.0))
    own = values.index.str.startswith("production")
    values[own] = rng.uniform(7, 36, own.sum())
    return with_study_deaths(tree.with_values(values))


def one(case: tuple[str, int]) -> pd.DataFrame:
    (part, seed), line = case, {}
    if part == "all":
        rng = np.random.default_rng([seed, 1])
        models = [with_study_deaths(tree) for tree in hb.all_trees(reference_model("simulation-c").cell_types)]
        truth = random_truth(models[rng.integers(len(models))], rng)
    elif part == "five":
        models = [with_study_deaths(name) for name in PAPER_TREES]
        truth = models[seed % len(models)]
    else:
        models = [with_study_deaths(name) for name in ("shared-monocytes", "myeloid-lymphoid")]
        line["share"], rates = list(SHARES.items())[seed % len(SHARES)]
        labels = "production[Myeloid>Mono]", "production[Lymphoid>Mono]"
        truth = models[0].with_values(dict(zip(labels, rates, strict=True))) if rates else models[1]
    data, began = hb.simulate(truth, DAYS, seed=seed), time.perf_counter()
    choice = hb.select_tree(data, models, seed=seed, population=POPULATIONS[part], progress=False)
    line |= {"truth": truth.name, "winner": choice.best, "probability of truth": choice.probabilities[truth.name]}
    effort = {"simulations": choice.generations["simulations"].sum(), "seconds": round(time.perf_counter() - began)}
    if part == "shared":
        line["evidence for truth"] = hb.bayes.tree_evidence(data, models, seed=seed).probabilities[truth.name]
    return pd.DataFrame([line | effort | {"warnings": len(choice.warnings)}])


def main() -> None:
    args = arguments(__doc__, 25, list(PARTS))
    for part in args.only:
        seeds = args.seeds[: round(PARTS[part][0] * args.data_sets)]
        rows = run_cases(one, [(part, seed) for seed in seeds], args.out / f"confusion-{part}.csv", workers=1)
        print(markdown(rows))
        wins = (rows["truth"] == rows["winner"]).sum()
        verdict(wins >= PARTS[part][1] * len(rows), f"{part}: the true tree wins in {wins} of {len(rows)}")


if __name__ == "__main__":
    main()
