import math
from dataclasses import replace
from functools import cache

import mpmath
import numpy as np
import pytest
import twins
from numpy.testing import assert_allclose
from twins import CASES, daily, reference

import hemabayes as hb
from hemabayes.data.dataset import make_dataset
from hemabayes.errors import LimitError
from hemabayes.jit import padded
from hemabayes.process.equations import product_plan
from hemabayes.process.network import event_table
from hemabayes.process.solving import SEARCH_LIMIT, raw_moments
from hemabayes.statistics.design import design_of
from hemabayes.statistics.expected import expectation, expected_statistics

STEP, MULTIPLES = 1.5, [1, 4, 20]
DAYS = STEP * np.array(MULTIPLES)
GRAPHS = list(enumerate([0, 0, 0, 1e-12, 1e-9, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.05]))


def fast_moments(model, days, direction=None):
    """Means and products across times as the engines solve for them, then their derivatives."""
    grid = np.arange(len(model.cell_types) * len(days)).reshape(-1, len(days))
    pairs = np.stack(np.broadcast_arrays(grid[:, None, :, None], grid[None, :, None]), axis=-1)
    times = np.asarray(days) / model.days_per_unit
    plan = product_plan(event_table(model), len(model.hidden), np.argwhere(grid >= 0), pairs.reshape(-1, 2), times)
    seeds = np.zeros((len(model.parameters), 0)) if direction is None else np.outer(direction, np.ones(padded(1)))
    values, rows = raw_moments(*plan, model.vector(), seeds, SEARCH_LIMIT)
    found = values if direction is None else rows[:, 0]
    return found[: grid.size].reshape(grid.shape), found[grid.size :].reshape(pairs.shape[:-1])


def design_for(types, days, statistics, barcodes, **known):
    counts = np.random.default_rng(0).poisson(2, (barcodes, len(types), len(days)))
    return design_of(make_dataset(counts, cell_types=types, days=days, **known), statistics)


@cache
def twin_of(seed, gap):
    model = twins.random_model(seed, gap)
    at = cache(lambda values: twins.summaries(*twins.exact_moments(model, STEP, MULTIPLES, values)))
    exact = {name: array.astype(float) for name, array in at(tuple(map(mpmath.mpf, model.vector()))).items()}
    return (model, exact, lambda direction: twins.differences(lambda v: at(tuple(v)), model.vector(), direction))


@pytest.mark.parametrize("name", CASES)
def test_reference_cases_match(name):
    case = CASES[name]
    total = np.array(case["total"], float).T
    found = hb.moments(case["model"], case["days"], sample_size=np.minimum(case["sample_size"], total), total=total)
    found = found.sel(cell_type=case["cell_types"], other_type=case["cell_types"]).transpose("time", ...)
    assert_allclose(found["mean"], case["mean"], rtol=1e-9)
    assert_allclose(found["covariance"], case["covariance"], rtol=1e-9)
    assert_allclose(found["correlation"], case["correlation"], rtol=0, atol=1e-9)
    assert_allclose(found["sampled_correlation"], case["sampled_correlation"], rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_reference_cases_match_on_the_fast_path(name):
    case = CASES[name]
    # One day at a time, since cancellation on the first would send them all down the careful path.
    for day, expected_mean, expected in zip(case["days"], case["mean"], case["correlation"], strict=True):
        mean, product = (array.squeeze() for array in fast_moments(reference(name), [day]))
        covariance = product - np.outer(mean, mean)
        spread = np.sqrt(np.diag(covariance))
        assert_allclose(mean, expected_mean, rtol=1e-9)
        assert_allclose(covariance / np.outer(spread, spread), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("name", CASES)
def test_the_engines_expect_the_reference_sampled_correlations(name, first):
    case, model = CASES[name], reference(name)
    total = np.array(case["total"], float)[first:].T
    known = {
        "sample_size": np.minimum(case["sample_size"], total),
        "total": total,
        "count_kind": "cells",
        "marked_cells": 20_000,
    }
    design = design_for(case["cell_types"], case["days"][first:], "correlations", 20_000, **known)
    found = expectation(model, design, fisher=False)(np.r_[model.vector(), 20_000, np.ones(len(total))])
    a, b = design.samples[design.table[:, 1]], design.samples[design.table[:, 2]]
    expected = np.array(case["sampled_correlation"])[first + a[:, 1], a[:, 0], b[:, 0]]
    assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_the_twin_matches_a_reference_case():
    case = CASES["simulation-a"]
    exact = twins.summaries(*twins.exact_moments(reference("simulation-a"), 30, [1, 3]))
    assert_allclose(exact["mean"].astype(float).T, case["mean"][1:3], rtol=1e-13)
    assert_allclose(
        np.einsum("mntt->tmn", exact["cross_correlation"].astype(float)), case["correlation"][1:3], rtol=1e-12
    )


@pytest.mark.parametrize(("seed", "gap"), GRAPHS)
def test_tied_and_zero_rates_match_the_twin_within_and_across_times(seed, gap):
    model, exact, _ = twin_of(seed, gap)
    found = hb.moments(model, DAYS, across_times=True)
    assert_allclose(found["mean"], exact["mean"], rtol=1e-12)
    assert_allclose(found["cross_correlation"], exact["cross_correlation"], rtol=0, atol=1e-12)
    within = np.einsum("mntt->mnt", exact["cross_correlation"])
    assert_allclose(hb.moments(model, DAYS)["correlation"], within, rtol=0, atol=1e-12)
    mean, product = fast_moments(model, DAYS)
    assert_allclose(mean, exact["mean"], rtol=1e-9)
    assert_allclose(product / scale_of(exact), exact["product"] / scale_of(exact), rtol=0, atol=1e-9)


def scale_of(exact):
    root = np.sqrt(np.einsum("mmtt->mt", exact["product"]))
    return root[:, None, :, None] * root[None, :, None]


@pytest.mark.parametrize(("seed", "gap"), GRAPHS)
def test_derivatives_match_high_precision_differences(seed, gap):
    model, exact, along = twin_of(seed, gap)
    direction = np.random.default_rng(seed).uniform(0.5, 1.5, len(model.parameters))
    found, expected = hb.moments(model, DAYS, across_times=True, derivatives=True), along(direction)
    for name in ("mean", "cross_covariance", "cross_correlation"):
        assert_allclose(found[f"d_{name}"].values @ direction, expected[name], rtol=1e-9, atol=1e-11)
    # The engines move along the logarithms of rates.
    direction *= model.vector()
    (mean, product), expected = fast_moments(model, DAYS, direction), along(direction)
    assert_allclose(mean / exact["mean"], expected["mean"] / exact["mean"], rtol=0, atol=1e-7)
    assert_allclose(product / scale_of(exact), expected["product"] / scale_of(exact), rtol=0, atol=1e-7)


@pytest.mark.parametrize("gap", [0, *10.0 ** np.arange(-9, -1, 0.5)])
def test_fast_derivatives_stay_exact_as_two_rates_approach(gap):
    model = daily(P={"initial": 1, "death": 0.25 + gap, "production": {"X": 3}}, X={"death": 0.25})
    direction = model.vector() * [0.5, 1.0, -1.0, 0.0]
    mean, product = fast_moments(model, [4.0], direction)
    expected = twins.differences(
        lambda v: twins.summaries(*twins.exact_moments(model, 4, [1], v)), model.vector(), direction
    )
    assert_allclose(mean, expected["mean"], rtol=1e-7)
    assert_allclose(product, expected["product"], rtol=1e-7)


@pytest.mark.parametrize("fisher", [False, True])
@pytest.mark.parametrize(
    ("known", "statistics"),
    [
        ({"sample_size": 500, "total": 40_000, "count_kind": "cells"}, ["correlations", "simpson"]),
        ({"sample_size": 500, "total": 40_000}, ["correlations", "across_times", "simpson", "totals"]),
        ({}, ["correlations", "across_times", "simpson"]),
    ],
)
def test_expected_statistics_have_the_slopes_of_their_values(known, statistics, fisher):
    model = reference("simulation-c")
    design = design_for(model.cell_types, [60, 200, 500], statistics, 3000, **known)
    expected = expectation(model, replace(design, retained=np.linspace(1, 1.1, len(design.pairs))), fisher=fisher)
    values = np.r_[model.vector(), 4000, 300, 400, 500, 600, 700]
    seeds = values[:, None] * np.eye(len(values), padded(len(values)))
    rows = expected_statistics(expected.index, expected.numbers, values, seeds)[1]
    assert np.isfinite(rows).all()
    for k in range(len(values)):
        at = [expected(values + 1e-4 * steps * seeds[:, k]) for steps in (-2, -1, 1, 2)]
        assert_allclose(rows[:, k], np.dot([1, -8, 8, -1], at) / 12e-4, rtol=1e-6, atol=1e-7)


def test_sampled_correlation_has_the_slopes_of_its_values():
    model, known = reference("simulation-a"), {"sample_size": 1000, "total": 1e6}
    slope = hb.moments(model, [90], derivatives=True, **known)["d_sampled_correlation"].sel(parameter="death[P1]")
    lower, upper = (hb.moments(model.with_values({"death[P1]": 0.008 + h}), [90], **known) for h in (-1e-7, 1e-7))
    assert_allclose(slope, (upper - lower)["sampled_correlation"] / 2e-7, rtol=1e-6, atol=1e-7)


def test_a_steady_producer_of_immortal_cells_is_poisson():
    found = hb.moments(daily(P={"initial": 1, "production": {"X": 3}}, X={"death": 0}), [7, 2], across_times=True)
    assert_allclose(found["mean"][0], [21, 6], rtol=1e-13)
    assert_allclose(found["cross_covariance"][0, 0], [[21, 6], [6, 6]], rtol=1e-12)


def test_differentiation_straight_into_a_mature_type_is_bernoulli():
    found = hb.moments(daily(P={"initial": 1, "differentiation": {"X": 0.5}}, X={"death": 0.5}), 3)
    chance = 1.5 * math.exp(-1.5)
    assert_allclose([found["mean"].item(), found["covariance"].item()], [chance, chance * (1 - chance)], rtol=1e-13)


def test_day_zero_and_all_zero_rates_give_no_cells_and_no_correlation():
    idle = daily(P={"initial": 1, "production": {"X": 0}}, X={"death": 0})
    for model, day in ((reference("simulation-c"), 0), (idle, 50)):
        found = hb.moments(model, day)
        assert not found["mean"].any() and not found["covariance"].any()
        assert found["correlation"].isnull().all()
        assert not fast_moments(model, [float(day)])[1].any()


def test_days_may_come_in_any_order_and_repeat():
    case = CASES["near-tie"]
    found = hb.moments(case["model"], [900, 30, 30, 195])
    assert_allclose(found["mean"].T, np.array(case["mean"])[[5, 1, 1, 3]], rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": [-1]}, "zero or more"),
        ({"days": []}, "days is"),
        ({"days": "soon"}, "days is"),
        ({"days": [math.nan]}, "days is"),
        ({"days": range(2001)}, "the limit is 2,000"),
        ({"days": range(121), "across_times": True}, "allows 600 samples"),
        ({"days": 30, "sample_size": 10}, "both sample_size and total"),
        ({"days": 30, "sample_size": 10, "total": 5}, "exceeds total"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(hb.InputError, match=message):
        hb.moments("multipotent", **options)


@pytest.mark.parametrize("day", [1e6, 1e300])
def test_overflow_is_refused(day):
    with pytest.raises(LimitError, match="overflow by day"):
        hb.moments("multipotent", day)
