import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from twins import daily, reference

import hemabayes as hb
from hemabayes.errors import ModelError
from hemabayes.model.coordinates import Nuisance, prior_coordinates, search_coordinates
from hemabayes.model.priors import Prior
from hemabayes.model.transform import to_parameters

MODEL = reference("simulation-c")
SCORES = np.linspace(-4, 4, 43)
NUISANCES = [
    Nuisance("known", 7.0),
    Nuisance("marked", prior=Prior.between(0.02, 5), bounds=(1e-3, 30), floor=900),
    Nuisance("size", prior=Prior.between(100, 1e6), bounds=(5, 1e8)),
]


def log_normal(lower, upper):
    return stats.lognorm(math.log(upper / lower) / (2 * stats.norm.ppf(0.975)), scale=math.sqrt(lower * upper))


def quantiles(model, label):
    coordinates = prior_coordinates(model)
    points = np.outer(SCORES, np.array(coordinates.names) == label)
    return coordinates.parameter_rows(points)[:, model.labels.index(label)]


def draws(coordinates, count=40_000):
    rows = coordinates.prior_draws(count, np.random.default_rng(1))
    return dict(zip(coordinates.labels, rows.T, strict=True))


@pytest.mark.parametrize(
    ("label", "prior", "law"),
    [
        ("death[T]", (0.02, 0.5), log_normal(0.02, 0.5)),
        ("death[T]", ("5 days", "20 days"), log_normal(math.log(2) / 4, math.log(2))),
        ("death[T]", {"distribution": "lognormal", "median": 2, "sigma": 0.3}, stats.lognorm(0.3, scale=2)),
        ("death[T]", {"distribution": "log-uniform", "lower": 0.01, "upper": 3}, stats.loguniform(0.01, 3)),
        ("death[T]", {"distribution": "uniform", "lower": 0, "upper": 3}, stats.uniform(0, 3)),
        ("death[P1]", {"distribution": "gamma", "shape": 0.5, "rate": 10}, stats.gamma(0.5, scale=0.1)),
        ("death[P1]", {"distribution": "exponential", "mean": 0.2}, stats.expon(scale=0.2)),
        ("self_renewal[HSC]", {"distribution": "halfnormal", "sigma": 0.2}, stats.halfnorm(scale=0.2)),
        ("production[P1>Gr]", {"distribution": "normal", "mean": 10, "sigma": 5}, stats.truncnorm(-2, np.inf, 10, 5)),
        ("differentiation[HSC>P2]", (0.001, 0.01), log_normal(0.001, 0.01)),
        ("initial[HSC]", {"distribution": "beta", "alpha": 2, "beta": 8}, stats.beta(2, 8)),
        ("initial[P2]", {"distribution": "uniform", "lower": 0.1, "upper": 0.4}, stats.uniform(0.1, 0.3)),
        (
            "death[T]",
            {"half_life_prior": {"distribution": "gamma", "shape": 4, "rate": 2, "unit": "weeks"}},
            stats.invgamma(4, scale=2 * math.log(2) * 5 / 7),
        ),
    ],
)
def test_normal_scores_reproduce_a_stated_prior(label, prior, law):
    assert_allclose(quantiles(MODEL.with_priors({label: prior}), label), law.ppf(special.ndtr(SCORES)), rtol=1e-4)


def test_a_range_of_a_share_is_its_central_95_percent():
    shares = draws(prior_coordinates(MODEL.with_priors({"initial[P1]": (0.2, 0.7)})))["initial[P1]"]
    assert_allclose(np.quantile(shares, [0.025, 0.975]), [0.2, 0.7], atol=0.006)


def test_a_share_prior_that_cannot_apply_is_warned_of():
    model = reference("simulation-a").with_priors({"initial[HSC]": (0.1, 0.3), "initial[P1]": (0.2, 0.5)})
    with pytest.warns(hb.HemabayesWarning, match=r"prior on initial\[P1\] is not used"):
        prior_coordinates(model)


def test_default_priors_are_those_of_the_manual():
    drawn = draws(prior_coordinates(MODEL))
    fates = drawn["differentiation[HSC>P1]"] + drawn["differentiation[HSC>P2]"]
    for values, law in (
        (drawn["self_renewal[HSC]"] / 5, log_normal(0.001, 0.04)),
        (fates / 5, log_normal(0.0004, 0.04)),
        (drawn["differentiation[HSC>P1]"] / fates, stats.uniform()),
        (drawn["death[P2]"] / 5, log_normal(0.0001, 0.1)),
        (drawn["production[P2>NK]"] / 5, log_normal(0.2, 2000)),
        (drawn["death[Gr]"], log_normal(0.13, 0.52)),
        (drawn["initial[HSC]"], stats.beta(1, 3)),
        (drawn["initial[P1]"] / (1 - drawn["initial[HSC]"]), stats.uniform()),
    ):
        assert stats.kstest(values, law.cdf).pvalue > 1e-5
    assert_allclose(drawn["initial[HSC]"] + drawn["initial[P1]"] + drawn["initial[P2]"], 1, rtol=1e-13)


def test_three_fates_are_split_uniformly():
    drawn = draws(prior_coordinates(reference("simulation-f")))
    fates = np.array([drawn[f"differentiation[HSC>P{k}]"] for k in (1, 2, 3)])
    for share in fates / fates.sum(axis=0):
        assert stats.kstest(share, stats.beta(1, 2).cdf).pvalue > 1e-5


@pytest.mark.parametrize("build", [prior_coordinates, search_coordinates])
def test_values_of_estimated_parameters_do_not_steer_a_fit(build):
    other = MODEL.with_values({"self_renewal[HSC]": 0.3, "production[P1>Gr]": 0, "initial[HSC]": 0.7})
    assert_array_equal(build(other).packed, build(MODEL).packed)


@pytest.mark.parametrize("build", [prior_coordinates, search_coordinates])
def test_fixed_parameters_do_not_move(build):
    fixed = {"differentiation[HSC>P1]": 0.01, "initial[P1]": 0.5, "death[Gr]": 0.3, "death[P2]": 0}
    drawn = draws(build(MODEL.with_fixed(fixed), NUISANCES), 500)
    assert all((drawn[label] == value).all() for label, value in {**fixed, "known": 7}.items())
    assert_allclose(drawn["initial[HSC]"] + drawn["initial[P2]"], 0.5, rtol=1e-13)
    assert (drawn["marked"] > 900).all()


def test_a_mature_type_that_never_dies_has_no_prior_to_draw_from():
    model = daily(P={"initial": 1, "production": {"X": 3}}, X={"death": 0})
    assert prior_coordinates(model).names == ("production[P>X]",)
    assert model.to_dataframe().loc["death[X]", ["prior_lower", "prior_upper"]].tolist() == [0, 0]


def test_a_model_with_nothing_free_has_no_coordinates():
    model = MODEL.with_fixed(MODEL.values)
    for coordinates in (prior_coordinates(model), search_coordinates(model)):
        assert_array_equal(coordinates.prior_draws(2, np.random.default_rng(0)), [MODEL.vector()] * 2)


@pytest.mark.parametrize("fixed", [{}, {"self_renewal[HSC]": 0.03}, {"differentiation[HSC>P1]": 0.4}])
def test_gmm_keeps_stem_cells_from_shrinking_and_rates_in_bounds(fixed):
    coordinates = search_coordinates(MODEL.with_fixed(fixed))
    rows = coordinates.parameter_rows(np.random.default_rng(1).normal(0, 30, (5000, coordinates.size)))
    rate = dict(zip(coordinates.labels, rows.T, strict=True))
    assert (rate["self_renewal[HSC]"] >= rate["differentiation[HSC>P1]"] + rate["differentiation[HSC>P2]"]).all()
    assert (rate["death[Gr]"] == 0.26).all()
    assert_allclose([rate["death[P1]"].min() / 5, rate["death[P1]"].max() / 5], [1e-6, 2], rtol=1e-3)


def test_fixed_rates_that_force_shrinking_are_refused():
    model = MODEL.with_fixed({"self_renewal[HSC]": 0.01, "differentiation[HSC>P1]": 0.02})
    with pytest.raises(ModelError, match="no room for non-negative growth"):
        search_coordinates(model)
    assert "differentiation[HSC>P2]" in search_coordinates(model, nonnegative_growth=False).names


@pytest.mark.parametrize("build", [prior_coordinates, search_coordinates])
@pytest.mark.parametrize("fixed", [{}, {"self_renewal[HSC]": 0.1}])
def test_the_transform_has_the_slopes_of_its_values(build, fixed):
    prior = {"death[P1]": {"distribution": "gamma", "shape": 2, "rate": 10}}
    coordinates = build(reference("simulation-f").with_priors(prior).with_fixed(fixed), NUISANCES)
    for point in np.random.default_rng(1).normal(0, 4, (5, coordinates.size)):
        values, seeds = to_parameters(point, coordinates.packed, True)
        step = 1e-6 * np.eye(len(point))
        slopes = (coordinates.parameter_rows(point + step) - coordinates.parameter_rows(point - step)) / 2e-6
        assert_allclose(seeds[:, : len(point)].T / values, slopes / values, atol=1e-7)
