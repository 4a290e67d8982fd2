"""What wrong models do: to the loss, to cross-validation, and to the posterior's misfit flag."""

import numpy as np
import pandas as pd
import xarray as xr

import hemabayes as hb
from hemabayes.process.sampling import draw_blood
from hemabayes.process.variates import new_stream
from studies.common import (
    DAYS,
    PAPER_TREES,
    SHORT_CHAINS,
    arguments,
    markdown,
    reference_model,
    run_cases,
    verdict,
    with_study_deaths,
)

_LUMPS = {"TB": ["T", "B"], "GrMono": ["Gr", "Mono"]}


def lumped_model() -> hb.Model:
    """The true tree over lumped types, whose death rates keep their steady numbers of cells."""
    contents = reference_model("simulation-c").to_dict()
    parts = contents["compartments"]
    for (name, members), parent in zip(_LUMPS.items(), ("P2", "P1"), strict=True):
        made = np.array([parts[parent]["production"].pop(member) for member in members])
        deaths = np.array([parts.pop(member)["death"] for member in members])
        parts[parent]["production"][name] = made.sum()
        parts[name] = {"death": made.sum() / (made / deaths).sum()}
    return hb.load_model(contents)


def losses(seed: int) -> pd.DataFrame:
    truth = reference_model("simulation-c")
    data, options = hb.simulate(truth, DAYS, seed=seed), {"seed": seed, "workers": 1, "restarts": 20}
    folds = hb.cross_validate(data, [with_study_deaths(name) for name in PAPER_TREES], **options)
    fits = [
        hb.fit_gmm(*pair, standard_errors=False, **options)
        for pair in ((data, truth), (hb.lump(data, _LUMPS), lumped_model()))
    ]
    renewal = {name: fit.estimates["self_renewal[HSC]"] for name, fit in zip(("whole", "lumped"), fits, strict=True)}
    line = {"best": folds.best, **folds.to_dataframe()["full_loss"], "lumped": fits[1].loss}
    return pd.DataFrame([line | {f"{name} self-renewal": value for name, value in renewal.items()}])


def unequal_clones(model: hb.Model, seed: int) -> xr.Dataset:
    """The study design, but a quarter of clones produce at twice the rates and the rest at two thirds."""
    made = model.values[model.values.index.str.startswith("production")]
    kinds = [
        hb.simulate(model.with_values(made * factor), DAYS, barcodes=count, sample_size=None, seed=2 * seed + k)
        for k, (factor, count) in enumerate(((2, 5000), (2 / 3, 15_000)))
    ]
    cells = np.ascontiguousarray(np.concatenate([kind["counts"].values for kind in kinds]).transpose(1, 2, 0))
    samples, totals = draw_blood(new_stream(np.random.default_rng(seed)), cells, np.full(cells.shape[:2], 10_000))
    counts = xr.DataArray(
        samples, {"cell_type": list(model.cell_types), "time": DAYS}, ("cell_type", "time", "barcode")
    )
    grid = counts.dims[:2]
    return xr.Dataset(
        {"counts": counts, "total": (grid, totals), "sample_size": (grid, samples.sum(axis=2))},
        attrs={"marked_cells": 20_000},
    )


def flag(case: tuple[bool, int]) -> pd.DataFrame:
    wrong, seed = case
    model = reference_model("simulation-c")
    data = unequal_clones(model, seed) if wrong else hb.simulate(model, DAYS, seed=seed)
    posterior = hb.sample_posterior(data, model, seed=seed, **SHORT_CHAINS, workers=1)
    record, discrepancy = hb.bayes.record(posterior), float(posterior.posterior["discrepancy"].median())
    return pd.DataFrame(
        [{"wrong": wrong, "misfit": record["misfit"], "discrepancy": discrepancy, **record["p_values"]}]
    )


def main() -> None:
    args = arguments(__doc__, 20, ("losses", "flag"))
    if "losses" in args.only:
        rows = run_cases(losses, args.seeds, args.out / "losses.csv")
        print(markdown(rows.drop(columns="best").median().rename("median").reset_index()))
        wins = (rows["best"] == "myeloid-lymphoid").sum()
        verdict(wins >= 0.95 * len(rows), f"cross-validation picks the true tree in {wins} of {len(rows)}")
    if "flag" in args.only:
        cases = [(False, seed) for seed in args.seeds] + [(True, seed) for seed in args.seeds[::2]]
        for wrong, own in run_cases(flag, cases, args.out / "flags.csv").groupby("wrong"):
            share, size = own["misfit"].mean(), own["discrepancy"].median()
            claim = f"{'wrong' if wrong else 'right'} model flagged in {own['misfit'].sum()} of {len(own)}"
            verdict(share >= 0.9 if wrong else share <= 0.1, f"{claim}; median discrepancy {size:.2g}")


if __name__ == "__main__":
    main()
