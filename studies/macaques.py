"""The published macaque counts: whether seeds agree, and which tree the data favour.

`--data` is a folder with ZH33/ and ZJ31/, each holding reads.txt and samples.txt. docs/validation.md has their source.
"""

import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

import hemabayes as hb
from studies.common import arguments, markdown, verdict

# For each animal, a cell type that two progenitors share: the types of the one, and of the other.
SHARED = {"ZH33": (["Gr", "Mono"], ["Mono", "T"]), "ZJ31": (["Gr", "B", "T", "NK_56"], ["NK_56", "NK_16"])}


def shared_model(first: Sequence[str], second: Sequence[str]) -> hb.Model:
    """The three-stage model with these two progenitors."""
    trees = hb.all_trees(dict.fromkeys([*first, *second]))
    contents = next(tree for tree in trees if len(tree.hidden) == 3).to_dict()
    for name, made in (("P1", first), ("P2", second)):
        contents["compartments"][name]["production"] = dict.fromkeys(made, 20)
    return hb.load_model(contents).renamed(f"{'+'.join(first)}|{'+'.join(second)}")


def gmm_seeds(data: xr.Dataset, model: hb.Model, seeds: Sequence[int]) -> None:
    losses = [hb.fit_gmm(data, model, seed=seed, standard_errors=False).loss for seed in seeds]
    verdict(
        max(losses) <= 1.01 * min(losses), f"{len(seeds)} seeds reach losses {min(losses):.5g} to {max(losses):.5g}"
    )


def posterior_seeds(data: xr.Dataset, model: hb.Model, seeds: Sequence[int]) -> None:
    posteriors = [hb.sample_posterior(data, model, seed=seed, predictive=0) for seed in seeds]
    table = pd.concat(hb.bayes.summary(posterior) for posterior in posteriors)
    r_hat, ess = table["r_hat"].max(), table["ess_bulk"].min()
    divergent = max(hb.bayes.record(posterior)["divergent"] for posterior in posteriors)
    claim = f"R-hat at most {r_hat:.4f}, bulk ESS at least {ess:.0f}, at most {divergent:.2%} divergent"
    verdict(r_hat <= 1.01 and ess >= 400 and divergent < 0.01, claim)
    rates = table.loc[[*model.labels, "discrepancy"], ["median", "lower", "upper"]].groupby(level=0, sort=False)
    middle = rates.median()
    print(markdown(middle.assign(least=rates["median"].min(), greatest=rates["median"].max()).reset_index()))
    gap = ((rates["median"].max() - rates["median"].min()) / (middle["upper"] - middle["lower"])).max()
    verdict(gap <= 0.1, f"the medians of {len(seeds)} seeds differ by at most {gap:.1%} of the 90% interval")


def main() -> None:
    args = arguments(__doc__, 5, ("gmm", "posterior", "trees"), data=Path("../shared/data"))
    warnings.simplefilter("ignore", hb.HemabayesWarning)
    for animal, groups in SHARED.items():
        print(animal)
        data = hb.read_counts(args.data / animal / "reads.txt", samples=args.data / animal / "samples.txt")
        trees = hb.all_trees(data["cell_type"].values)
        if "gmm" in args.only:
            gmm_seeds(data, trees[0], args.seeds)
        if "posterior" in args.only:
            posterior_seeds(data, trees[0], args.seeds[:3])
        if "trees" in args.only:
            analysis = hb.analyze(
                data, args.out / animal, [*trees, shared_model(*groups)], seed=args.seed, overwrite=True
            )
            print(analysis, markdown(analysis.comparison.leaders().reset_index()), *analysis.warnings, sep="\n")


if __name__ == "__main__":
    main()
