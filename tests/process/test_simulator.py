import time
from functools import cache

import numpy as np
import pytest
import twins
from numpy.testing import assert_array_equal
from scipy import stats
from twins import STUDY_DAYS, daily, reference

import hemabayes as hb
from hemabayes.errors import LimitError
from hemabayes.process.simulation import mature_cells
from hemabayes.process.variates import new_stream

DAYS = np.array([1.5, 4.0, 9.0])
Z_LIMIT, LEVEL = 4.5, 1e-5

MODELS = {
    "three-stage": daily(
        HSC={"initial": 0.4, "self_renewal": 0.3, "differentiation": {"P": 0.15, "Q": 0.1}},
        P={"initial": 0.4, "death": 0.2, "production": {"X": 2, "Y": 1}},
        Q={"initial": 0.2, "death": 0.1, "production": {"Z": 1.5}},
        X={"death": 0.6},
        Y={"death": 0.1},
        Z={"death": 0.2},
    ),
    "general": daily(
        A={"initial": 0.5, "self_renewal": 0.2, "death": 0.05, "production": {"B": 0.3, "X": 0.5}},
        B={"initial": 0.3, "self_renewal": 0.1, "differentiation": {"C": 0.2, "Y": 0.3}},
        C={"initial": 0.1, "death": 0.3, "production": {"X": 2, "Y": 1}, "differentiation": {"X": 0.2}},
        Idle={"initial": 0.1},
        X={"death": 0.3},
        Y={"death": 0},
    ),
}


def simulated(model, days, barcodes, crowd=1000, seed=1):
    stream = new_stream(np.random.default_rng(seed))
    return mature_cells(stream, model, model.vector(), np.asarray(days, float), barcodes, crowd)


def forgetful(model, days, barcodes):
    """A wrong simulator: right at each time, but its clones are drawn afresh for each."""
    return np.concatenate([simulated(model, [day], barcodes, seed=k) for k, day in enumerate(days)], axis=1)


def leaky(model, days, barcodes):
    """A wrong simulator: right on average, but a tenth of each clone's cells come from another."""
    first, second = (simulated(model, days, barcodes, seed=seed) for seed in (1, 2))
    rng = np.random.default_rng(0)
    return rng.binomial(first, 0.9) + rng.binomial(second, 0.1)


def misses(cells, model, days):
    """Relative errors of the means and of all products across types and times, then their standard errors."""
    exact = hb.moments(model, days, across_times=True)
    mean = exact["mean"].values.ravel()
    product = exact["cross_covariance"].values.transpose(0, 2, 1, 3).reshape(len(mean), -1) + np.outer(mean, mean)
    flat = cells.reshape(len(mean), -1).astype(float)
    count, expected = flat.shape[1], np.r_[mean, product.ravel()]
    found = np.r_[flat.mean(axis=1), (flat @ flat.T).ravel() / count]
    squares = np.r_[(flat**2).mean(axis=1), (flat**2 @ flat.T**2).ravel() / count]
    return found / expected - 1, np.sqrt((squares - found**2) / count) / expected


def worst_score(cells, model, days):
    errors, noise = misses(cells, model, days)
    return np.abs(errors / noise).max()


@cache
def twin_cells(name):
    return twins.gillespie(MODELS[name], DAYS, 12_000, seed=1)


def least_p_value(cells, twin):
    """Of tests that clones share a law: in each count, each change in time and each gap between types."""

    def views(x):
        return np.concatenate([v.reshape(-1, x.shape[2]) for v in (x, np.diff(x, axis=1), np.diff(x, axis=0))])

    found = []
    for ours, theirs in zip(views(cells), views(twin), strict=True):
        edges = np.unique(np.quantile(np.r_[ours, theirs], np.linspace(0.01, 0.99, 30), method="lower"))
        table = np.array([np.bincount(np.searchsorted(edges, x), minlength=len(edges) + 1) for x in (ours, theirs)])
        found.append(stats.chi2_contingency(table[:, table.any(axis=0)]).pvalue)
    return min(found)


@pytest.mark.parametrize("name", MODELS)
def test_the_simulator_agrees_with_its_twin_in_distribution(name):
    assert least_p_value(simulated(MODELS[name], DAYS, 100_000), twin_cells(name)) > LEVEL


@pytest.mark.parametrize("name", MODELS)
def test_the_simulator_and_its_twin_have_the_exact_moments(name):
    assert worst_score(simulated(MODELS[name], DAYS, 400_000), MODELS[name], DAYS) < Z_LIMIT
    assert worst_score(twin_cells(name), MODELS[name], DAYS) < Z_LIMIT


@pytest.mark.parametrize("wrong", [forgetful, leaky])
@pytest.mark.parametrize("name", MODELS)
def test_a_wrong_simulator_fails_both_checks(name, wrong):
    cells = wrong(MODELS[name], DAYS, 100_000)
    assert least_p_value(cells, twin_cells(name)) < LEVEL
    assert worst_score(cells, MODELS[name], DAYS) > Z_LIMIT


@pytest.mark.parametrize("name", ["simulation-c", "four-stages", "asymmetric-division", "shared-mature-type"])
def test_reference_models_have_the_exact_moments(name):
    days = [30, 195, 420]
    assert worst_score(simulated(reference(name), days, 200_000), reference(name), days) < Z_LIMIT


@pytest.mark.parametrize("seed", range(6))
def test_random_graphs_have_the_exact_moments(seed):
    model = twins.random_model(seed, 0)
    assert worst_score(simulated(model, DAYS, 100_000), model, DAYS) < Z_LIMIT


def crowded(size):
    """Steady founders fill compartments to a few times `size`, so that clones vary little and bias shows."""
    return daily(
        Founder={"initial": 1, "production": {"A": 0.5 * size}},
        A={"self_renewal": 0.5, "differentiation": {"B": 0.3, "Y": 0.1}},
        B={"death": 0.4, "production": {"X": 20}},
        X={"death": 1.0},
        Y={"death": 0.1},
    )


@pytest.mark.parametrize(("crowd", "barcodes"), [(1000, 6000), (100, 8000)])
def test_aggregate_steps_move_moments_by_under_one_part_in_the_crowd_size(crowd, barcodes):
    model, days = crowded(crowd), [4, 12]
    errors, noise = misses(simulated(model, days, barcodes, crowd), model, days)
    assert noise.max() < 2 / crowd
    assert (np.abs(errors) < 1 / crowd + Z_LIMIT * noise).all()


@pytest.mark.parametrize("crowd", [1000, 100])
def test_explosive_clones_keep_their_moments(crowd):
    model = reference("macaque-b").with_values({"initial[HSC]": 1, "differentiation[HSC>P1]": 0.01})
    days = [400, 700]
    assert worst_score(simulated(model, days, 8000, crowd), model, days) < Z_LIMIT


def test_steps_that_are_far_too_coarse_are_caught():
    model, days = crowded(2), [4, 12]
    assert worst_score(simulated(model, days, 100_000, crowd=2), model, days) > Z_LIMIT


def test_macaque_b_reaches_month_30_in_seconds_with_the_exact_means():
    model, days = reference("macaque-b"), [*STUDY_DAYS, 900]
    hb.simulate(model, 30, barcodes=1)
    start = time.process_time()
    data = hb.simulate(model, days, barcodes=9635, seed=1)
    assert time.process_time() - start < 5
    exact = hb.moments(model, days)
    error = np.sqrt(np.einsum("mmt->mt", exact["covariance"].values) / 9635)
    assert np.abs((data["total"] / 9635 - exact["mean"]) / error).max() < Z_LIMIT
    assert (data["counts"].sum("barcode") == data["total"].clip(max=10_000)).all()


def test_totals_beyond_a_billion_are_simulated_and_sampled():
    model = reference("macaque-a").with_values({"production[P1>GrMono]": 1e6})
    data = hb.simulate(model, [90], barcodes=5000, seed=1)
    assert data["total"].max() > 1e9
    assert (data["counts"].sum("barcode") == 10_000).all()


def test_a_seed_fixes_the_data():
    first, again, other = (hb.simulate("multipotent", [30, 90], barcodes=500, seed=seed) for seed in (3, 3, 4))
    assert first.identical(again)
    assert not first["counts"].equals(other["counts"])


def test_sample_sizes_and_depths_go_by_cell_type():
    sizes = {"NK": 50, "TB": [100, 200], "GrMono": 300}
    cells = hb.simulate("multipotent-lumped", [30, 90], barcodes=500, sample_size=sizes, seed=1)
    assert_array_equal(cells["counts"].sum("barcode"), [[300, 300], [100, 200], [50, 50]])
    reads = hb.simulate("multipotent-lumped", [30, 90], barcodes=500, sample_size=sizes, read_depth=9000, seed=1)
    assert (reads["counts"].sum("barcode") == 9000).all() and reads.attrs["count_kind"] == "reads"
    assert not (reads["counts"] * (cells["counts"] == 0)).any()


def test_without_a_sample_size_every_cell_is_counted():
    data = hb.simulate("multipotent", [0, 30], barcodes=300, sample_size=None, seed=1)
    assert_array_equal(data["counts"].sum("barcode"), data["total"])
    assert not data["total"].sel(time=0).any() and data["total"].sel(time=30).all()


def test_a_model_in_which_nothing_happens_gives_no_cells():
    idle = daily(P={"initial": 1, "production": {"X": 0}}, X={"death": 0})
    assert not hb.simulate(idle, [0, 10], barcodes=5, read_depth=10, seed=1)["counts"].any()


def test_a_cell_that_matures_and_never_dies_is_counted_once():
    model = daily(P={"initial": 1, "differentiation": {"X": 5}}, X={"death": 0})
    assert (simulated(model, [20, 30], 1000) == 1).all()


@pytest.mark.parametrize(
    ("stem", "message"),
    [
        ({"self_renewal": 1, "production": {"X": 1}}, r"past the limit of 1e\+15 cells"),
        ({"self_renewal": 1e12, "production": {"X": 1}}, r"past the limit of 1e\+15 cells"),
        ({"self_renewal": 0.02, "production": {"X": 1e12}}, r"past the limit of 1e\+15 cells"),
        ({"production": {"X": 5e11}}, r"1e\+18 in the blood"),
    ],
)
def test_runaway_growth_is_refused_quickly(stem, message):
    simulated(MODELS["general"], DAYS, 1)
    start = time.process_time()
    with pytest.raises(LimitError, match=message):
        hb.simulate(daily(S={"initial": 1, **stem}, X={"death": 0}), [900], seed=1)
    assert time.process_time() - start < 5


def test_endless_turnover_is_refused_quickly():
    model = daily(S={"initial": 1, "production": {"P": 1e6}}, P={"differentiation": {"X": 1e6}}, X={"death": 1})
    simulated(MODELS["general"], DAYS, 1)
    start = time.process_time()
    with pytest.raises(LimitError, match="more hidden events than the limit"):
        hb.simulate(model, [900], barcodes=200_000, seed=1)
    assert time.process_time() - start < 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": [60, 30]}, "days must rise"),
        ({"days": [30, 30]}, "days must rise"),
        ({"barcodes": 0}, "barcodes is 0"),
        ({"barcodes": 2.5}, "whole number"),
        ({"barcodes": 10**9}, "above the limit of 400,000,000"),
        ({"sample_size": 0}, "sample_size must be at least 1"),
        ({"sample_size": {"Gr": 10}}, "for each of Gr, Mono, T, B, NK"),
        ({"read_depth": [1, 2]}, "read_depth must be at least 1"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(hb.InputError, match=message):
        hb.simulate("multipotent", **{"days": [30], **options})
