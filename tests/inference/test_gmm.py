import itertools

import numpy as np
import pytest
from experiments import BOTH, DAYS, MODEL, TREES, counts_alone, experiment, only_free, weighted_fit
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import optimize
from twins import STUDY_DAYS

import hemabayes as hb

QUICK = {"seed": 1, "restarts": 12, "standard_errors": False}


def papers_loss(model, data):
    exact = hb.moments(model, DAYS, sample_size=data["sample_size"].values, total=data["total"].values)
    counts = data["counts"].values
    return sum(
        (np.corrcoef(counts[:, m, t], counts[:, n, t])[0, 1] - exact["sampled_correlation"].values[m, n, t]) ** 2
        for m, n in itertools.combinations(range(3), 2)
        for t in range(len(DAYS))
    )


def test_the_default_loss_is_the_papers():
    fit = hb.fit_gmm(experiment(), MODEL, **QUICK)
    assert fit.loss == pytest.approx(papers_loss(fit.model, experiment()), rel=1e-6)
    assert fit.loss < papers_loss(MODEL, experiment())
    assert fit.estimates["death[Gr]"] == 0.26


def test_one_free_rate_ends_where_a_plain_search_of_that_loss_does():
    label = "death[P1]"
    plain = optimize.minimize_scalar(
        lambda rate: papers_loss(MODEL.with_values({label: rate}), experiment()),
        bounds=(0.001, 0.1),
        options={"xatol": 1e-9},
    )
    fit = hb.fit_gmm(experiment(), only_free(MODEL, label), **QUICK)
    assert fit.estimates[label] == pytest.approx(plain.x, rel=1e-4)


def test_weighted_estimates_are_tight_and_lie_within_their_errors_of_the_truth():
    fit = weighted_fit()
    free = fit.standard_errors > 0
    assert ((fit.estimates - MODEL.values).abs() < 4 * fit.standard_errors)[free].all()
    assert (fit.standard_errors / fit.estimates)[free].max() < 0.15
    assert fit.fit_test["p_value"] > 0.001
    assert not fit.warnings


def test_derived_quantities_are_in_everyday_units():
    rates, derived = weighted_fit().estimates, weighted_fit().derived()
    expected = {
        "half_life_days[P1]": 5 * np.log(2) / rates["death[P1]"],
        "division_weeks[HSC]": 5 / 7 / rates["self_renewal[HSC]"],
        "fate_probability[P1>Gr]": 1 / (1 + rates["production[P1>Mono]"] / rates["production[P1>Gr]"]),
    }
    rows = derived.loc[list(expected)]
    assert_allclose(rows["estimate"], list(expected.values()))
    assert ((rows["lower"] < rows["estimate"]) & (rows["estimate"] < rows["upper"])).all()


def test_values_in_the_model_do_not_steer_the_fit():
    misleading = MODEL.with_values({"self_renewal[HSC]": 3, "production[P1>Gr]": 0, "initial[HSC]": 0.9})
    fits = [hb.fit_gmm(experiment(), model, **QUICK) for model in (MODEL, misleading)]
    assert_series_equal(fits[0].estimates, fits[1].estimates)


def test_fixed_parameters_are_held_and_shares_still_sum_to_one():
    estimates = hb.fit_gmm(experiment(), MODEL, fixed={"initial[HSC]": 0.3, "death[P2]": 0}, **QUICK).estimates
    assert (estimates["initial[HSC]"], estimates["death[P2]"]) == (0.3, 0)
    assert estimates.filter(like="initial").sum() == pytest.approx(1)


def test_stem_cells_may_shrink_only_on_request():
    shrinking = MODEL.with_values({"self_renewal[HSC]": 0.008})
    data = hb.simulate(shrinking, DAYS, seed=1)
    held, free = (
        hb.fit_gmm(data, only_free(MODEL, "self_renewal[HSC]"), nonnegative_growth=flag, **QUICK)
        for flag in (True, False)
    )
    assert held.estimates["self_renewal[HSC]"] == pytest.approx(0.02, rel=1e-3)
    assert held.on_bound == ("growth[HSC]",)
    assert free.estimates["self_renewal[HSC]"] == pytest.approx(0.008, rel=0.25)


@pytest.mark.slow
def test_the_bootstrap_is_the_same_on_any_number_of_workers():
    model = only_free(MODEL, "self_renewal[HSC]", "death[P1]")
    one, two = (
        hb.fit_gmm(experiment(), model, seed=1, restarts=6, bootstrap=20, workers=workers) for workers in (1, 2)
    )
    assert_frame_equal(one.bootstrap, two.bootstrap)
    assert_allclose(one.restart_losses, two.restart_losses)


@pytest.mark.parametrize("kind", ["proportions", "cells"])
@pytest.mark.slow
def test_over_several_experiments_the_bootstrap_agrees_with_the_standard_errors(kind):
    free, ratios = ["self_renewal[HSC]", "death[P1]"], []
    for seed in range(1, 9):
        data = experiment(seed).assign_attrs(count_kind=kind)
        fit = hb.fit_gmm(data, only_free(MODEL, *free), seed=1, restarts=6, bootstrap=50, workers=1)
        ratios.append(fit.standard_errors[free] / fit.bootstrap[free].std())
    assert_allclose(np.mean(ratios, axis=0), 1, rtol=0.4)


def test_without_totals_production_is_not_identified_and_sample_sizes_are_estimated():
    data = counts_alone(hb.simulate(MODEL, DAYS, sample_size=5000, read_depth=500_000, seed=1))
    with pytest.warns(hb.HemabayesWarning, match="Production rates of Gr, Mono and T are not identified"):
        fit = hb.fit_gmm(
            data, MODEL, seed=1, restarts=12, statistics=["correlations", "simpson"], weighting="efficient"
        )
    table = fit.intervals()
    assert {"production[P1>Gr]", "fate_probability[P1>Gr]"} <= set(fit.not_identified)
    assert np.isnan(table.loc["production[P2>T]", "estimate"])
    assert table.loc["sample_size[Gr]", "estimate"] == pytest.approx(5000, rel=0.15)
    assert abs(table.loc["marked_cells", "estimate"] - 20_000) < 3 * table.loc["marked_cells", "standard_error"]


def test_a_combination_that_the_data_cannot_split_is_named():
    model = only_free(MODEL, "production[P1>Gr]", "production[P1>Mono]", "production[P2>T]")
    data = experiment().drop_attrs()
    with pytest.warns(hb.HemabayesWarning, match=r"only a combination: raising production.* lowering marked_cells"):
        hb.fit_gmm(data, model, seed=1, restarts=6, statistics="totals")


def test_a_wrong_tree_fails_the_test_of_fit():
    with pytest.warns(hb.HemabayesWarning, match="misses the data by more than sampling error"):
        fit = hb.fit_gmm(experiment(), TREES[0], seed=1, restarts=12)
    assert fit.fit_test["p_value"] < 1e-6
    assert fit.loss > 20 * papers_loss(MODEL, experiment())


def test_cross_validation_finds_the_true_tree():
    folds = hb.cross_validate(experiment(), seed=1, restarts=6, folds=3)
    assert (folds.best, len(folds.losses)) == ("Gr+Mono|T", 5)


def test_losses_over_different_cell_types_are_not_compared():
    with pytest.raises(hb.InputError, match="different sets of cell types cannot be compared"):
        hb.cross_validate(experiment(), [MODEL, "multipotent"])


def test_a_result_cannot_be_changed_through_what_it_returns():
    fit = weighted_fit()
    before = fit.estimates.copy()
    taken = fit.estimates
    taken[:] = 0
    fit.record["options"]["statistics"].clear()
    assert_series_equal(fit.estimates, before)
    assert fit.record["options"]["statistics"] == BOTH


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weighting": "eficient"}, "Did you mean efficient"),
        ({"restarts": 0}, "restarts is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"fixed": {"death[gr]": 1}}, r"Did you mean death\[Gr\]"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(hb.InputError, match=message):
        hb.fit_gmm(experiment(), MODEL, **options)


def test_every_fate_that_depends_on_unknown_production_is_marked_even_without_errors():
    fit = hb.fit_gmm(counts_alone(experiment()), TREES[0], **QUICK)
    assert {f"fate_probability[P1>{name}]" for name in MODEL.cell_types} <= set(fit.not_identified)


def test_a_rate_that_no_statistic_depends_on_is_marked_even_without_errors():
    fit = hb.fit_gmm(
        hb.subset(experiment(), cell_types=["Gr", "Mono"]), only_free(MODEL, "death[P1]", "death[P2]"), **QUICK
    )
    assert "death[P2]" in fit.not_identified
    assert "death[P1]" not in fit.not_identified


def test_an_estimate_that_slid_along_a_ridge_is_not_called_precise():
    # On these data the paper's loss puts 99% of the marked cells in one progenitor.
    data = hb.simulate("myeloid-lymphoid", STUDY_DAYS, barcodes=5000, sample_size=2500, read_depth=250_000, seed=4)
    fit = hb.fit_gmm(data, "myeloid-lymphoid", seed=1, restarts=10)
    assert fit.estimates["initial[Myeloid]"] > 0.95
    assert "initial[Myeloid]" in fit.not_identified
    assert fit.fit_test["p_value"] > 0.001
