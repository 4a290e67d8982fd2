"""Small simulated experiments, and results on them that several tests share."""

from functools import cache

import xarray as xr

import hemabayes as hb

DAYS = [30, 60, 120, 240, 360, 540]
BOTH = ["correlations", "totals"]


def two_progenitors(types=("Gr", "Mono", "T")):
    first, second, third = types
    compartments = {
        "HSC": {"initial": 0.2, "self_renewal": 0.0285, "differentiation": {"P1": 0.013, "P2": 0.007}},
        "P1": {"initial": 0.5, "death": 0.01, "production": {first: 36, second: 15}},
        "P2": {"initial": 0.3, "death": 0.004, "production": {third: 10}},
        first: {"death": 0.26},
        second: {"death": 0.13},
        third: {"death": 0.11},
    }
    return hb.load_model({"name": "two", "time_unit": "5 days", "compartments": compartments})


MODEL = two_progenitors()
TREES = hb.all_trees(MODEL.cell_types)


def only_free(model, *labels):
    return model.with_fixed(model.values.drop(list(labels)))


def counts_alone(data):
    """What a lab's file holds: no totals, no sizes, and no barcode that was never seen."""
    return xr.Dataset({"counts": data["counts"][data["counts"].values.any(axis=(1, 2))]})


@cache
def experiment(seed=1, barcodes=8000):
    return hb.simulate(MODEL, DAYS, barcodes=barcodes, sample_size=barcodes // 2, seed=seed)


@cache
def weighted_fit():
    return hb.fit_gmm(experiment(), MODEL, seed=1, statistics=BOTH, weighting="efficient", restarts=12)


@cache
def posterior():
    return hb.sample_posterior(experiment(), MODEL, seed=1, starts=10, predictive=16)


@cache
def selection():
    return hb.select_tree(experiment(), TREES, seed=1, population=150, barcodes=300, generations=4, workers=1)
