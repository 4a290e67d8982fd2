import numpy as np
import pytest
from experiments import DAYS, MODEL, TREES, counts_alone, experiment, only_free, posterior, weighted_fit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import hemabayes as hb
from hemabayes.inference.compat import arviz, samplers, to_groups
from hemabayes.inference.likelihood import Likelihood
from hemabayes.inference.posterior.evidence import log_evidence
from hemabayes.running import generator
from hemabayes.statistics.covariance import discrepancy_kernel
from hemabayes.statistics.design import fittable
from studies.common import reference_model
from studies.misspecification import unequal_clones

pytestmark = pytest.mark.bayesian

# Each number of free parameters is compiled anew, so these tests all have two.
DEATH = "death[Gr]"
SMALL = only_free(MODEL, DEATH)
QUICK = {"seed": 1, "starts": 8, "predictive": 0, "statistics": "correlations"}


def by_quadrature(likelihood):
    """A grid of death rates, the log of likelihood × prior mass at each, and the likelihood's own constant."""
    scores = np.linspace(-6, 6, 121)
    rates, spreads = 0.26 * 2 ** (scores / 1.959964), 0.01 * 100 ** (scores[::2] / 1.959964)
    values = likelihood.coordinates.parameters(np.zeros(2))
    misses = []
    for rate in rates:
        values[MODEL.labels.index(DEATH)] = rate
        misses.append(likelihood.expected(values) - likelihood.observed)
    covariance, kernel = likelihood.covariance, discrepancy_kernel(likelihood.design)
    logs = np.array([stats.multivariate_normal(cov=covariance + s**2 * kernel).logpdf(misses) for s in spreads])
    logs += special.log_softmax(-(scores**2) / 2) + special.log_softmax(-(scores[::2] ** 2) / 2)[:, None]
    return rates, special.logsumexp(logs, axis=0), stats.multivariate_normal(cov=covariance).logpdf(0)


@pytest.mark.slow
def test_draws_and_evidence_match_quadrature():
    rough = Likelihood.rough(fittable(experiment()), SMALL, "correlations", True)
    likelihood, minima = rough.piloted(8, generator(1, 0))
    rates, logs, constant = by_quadrature(likelihood)
    mean = special.softmax(logs) @ rates
    sd = np.sqrt(special.softmax(logs) @ (rates - mean) ** 2)
    row = hb.bayes.summary(hb.sample_posterior(experiment(), SMALL, **QUICK)).loc[DEATH]
    assert abs(row["mean"] - mean) < 4 * sd / np.sqrt(row["ess_bulk"])
    assert row["sd"] == pytest.approx(sd, rel=0.1)
    estimate, _ = log_evidence(likelihood, minima, 2000, np.random.default_rng(1))
    assert estimate + constant == pytest.approx(special.logsumexp(logs), abs=0.05)


def test_the_full_posterior_converges_about_the_truth_and_finds_no_misfit():
    table, record = hb.bayes.summary(posterior()).loc[list(MODEL.labels)], hb.bayes.record(posterior())
    assert ((table["mean"] - MODEL.values).abs() < 4 * table["sd"]).all()
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400
    assert not record["misfit"]
    assert posterior().posterior["discrepancy"].median() < 0.003
    assert {"clones_seen", "largest_clone", "simpson"} <= set(record["p_values"])
    assert hb.bayes.compare_with_gmm(posterior(), weighted_fit())["agree"].dropna().all()


def test_arviz_reads_it_with_the_same_labels():
    assert set(MODEL.labels) | {"half_life_days[Gr]"} <= set(arviz().summary(posterior()).index)
    groups = {"posterior", "prior", "prior_predictive", "posterior_predictive", "observed_data", "sample_stats"}
    assert groups <= set(to_groups(posterior()))


def test_a_posterior_is_saved_and_loaded_whole():
    hb.save(posterior(), "posterior.nc")
    loaded = hb.load("posterior.nc")
    assert type(loaded) is type(posterior())
    assert all(group.equals(to_groups(loaded)[name]) for name, group in to_groups(posterior()).items())
    assert hb.bayes.record(loaded) == hb.bayes.record(posterior())
    assert "posterior" in to_groups(arviz().from_netcdf("posterior.nc"))


def test_one_seed_gives_the_same_draws_on_one_core_and_two():
    one, two = (hb.sample_posterior(experiment(), SMALL, workers=count, **QUICK) for count in (1, 2))
    assert_array_equal(one.posterior["death"], two.posterior["death"])


def test_a_prior_in_half_lives_is_used_and_a_mere_echo_is_reported():
    with pytest.warns(hb.HemabayesWarning, match=r"merely echoes the prior for death\[Gr\]"):
        result = hb.sample_posterior(experiment(), SMALL, priors={DEATH: ("13.3 days", "13.4 days")}, **QUICK)
    lives = result.posterior["half_life_days"].sel(half_life_days_label="Gr")
    assert_allclose(lives.quantile([0.025, 0.975]), [13.3, 13.4], atol=0.015)


def test_sensitivity_predicts_what_a_shifted_prior_does():
    low, high = (
        hb.sample_posterior(experiment(), SMALL, priors={DEATH: (0.23 * k, 0.29 * k)}, **QUICK) for k in (1, 1.1)
    )
    moved = hb.bayes.summary(high).loc[DEATH, "median"] / hb.bayes.summary(low).loc[DEATH, "median"]
    assert np.log(hb.bayes.sensitivity(low, 1.1).loc[DEATH, DEATH]) == pytest.approx(np.log(moved), rel=0.3)


def test_a_wrong_model_is_flagged_and_its_intervals_widen():
    wrong = SMALL.with_fixed({"self_renewal[HSC]": 0.02, "death[P1]": 0.002})
    with pytest.warns(hb.HemabayesWarning, match="Misfit: model two does not reproduce the fitted.*intervals allow"):
        result = hb.sample_posterior(experiment(), wrong, **QUICK)
    assert hb.bayes.record(result)["misfit"]
    assert result.posterior["discrepancy"].median() > 0.03
    right = hb.sample_posterior(experiment(), SMALL, **QUICK)
    assert hb.bayes.summary(result).loc[DEATH, "sd"] > 1.5 * hb.bayes.summary(right).loc[DEATH, "sd"]


@pytest.mark.slow
def test_a_misfit_that_the_discrepancy_cannot_absorb_is_said_to_spoil_the_rates():
    model, short = reference_model("simulation-c"), {"chains": 2, "draws": 200, "tune": 200}
    with pytest.warns(hb.HemabayesWarning, match="cannot absorb"):
        result = hb.sample_posterior(unequal_clones(model, 1), model, seed=1, starts=8, predictive=0, **short)
    assert hb.bayes.summary(result).loc["initial[HSC]", "lower"] > 2 * model.values["initial[HSC]"]


def test_two_modes_are_both_sampled_and_announced():
    # The two progenitors differ only in their names, so their death rates can be exchanged.
    made = {"initial": 0.5, "production": {"Gr": 20, "T": 5}}
    parts = {"P": made | {"death": 0.002}, "Q": made | {"death": 0.05}, "Gr": {"death": 0.3}, "T": {"death": 0.1}}
    model = hb.load_model({"time_unit": "5 days", "compartments": parts})
    data, twins = hb.simulate(model, DAYS, seed=1), only_free(model, "death[P]", "death[Q]")
    with pytest.warns(hb.HemabayesWarning, match="The posterior has 2 modes"):
        result = hb.sample_posterior(
            data, twins, seed=1, discrepancy=False, predictive=0, draws=200, max_thinning=1, starts=20
        )
    assert_allclose(hb.bayes.record(result)["mode_shares"], 0.5, atol=0.1)
    by_chain = result.posterior["death"].sel(death_label="P").mean("draw")
    assert_allclose([by_chain.min(), by_chain.max()], [0.002, 0.05], rtol=0.2)
    assert "discrepancy" not in result.posterior


def test_without_totals_production_is_not_identified():
    data = counts_alone(experiment()).assign_attrs(count_kind="cells", marked_cells=8000)
    with pytest.warns(hb.HemabayesWarning, match="Production rates of Gr are not identified"):
        result = hb.sample_posterior(data, only_free(MODEL, "production[P1>Gr]"), **QUICK)
    status = hb.bayes.summary(result)["status"]
    assert status["production[P1>Gr]"] == status["fate_probability[P1>Mono]"] == "not identified"


def test_the_pymc_model_can_be_extended_and_sampled():
    pm, _ = samplers()
    with hb.bayes.build_model(experiment(), SMALL, seed=1, statistics="correlations") as graph:
        rate = graph["death"][list(graph.coords["death_label"]).index("Gr")]
        pm.Normal("labelling study", rate, 0.01, observed=0.26)
        result = pm.sample(300, tune=300, chains=1, random_seed=1, progressbar=False)
    draws = result.posterior["death"].sel(death_label="Gr")
    plain = hb.sample_posterior(experiment(), SMALL, **QUICK).posterior["death"].sel(death_label="Gr")
    weights = np.exp(-0.5 * ((plain - 0.26) / 0.01) ** 2)
    assert draws.mean().item() == pytest.approx(plain.weighted(weights).mean().item(), abs=0.003)
    assert draws.std().item() == pytest.approx(plain.weighted(weights).std().item(), rel=0.25)


def test_the_evidence_finds_the_true_tree():
    evidence = hb.bayes.tree_evidence(experiment(), TREES[:3], seed=1, starts=6, draws=400)
    assert evidence.probabilities["Gr+Mono|T"] > 0.99


def test_a_prior_for_an_unknown_parameter_is_refused():
    with pytest.raises(hb.InputError, match=r"no parameter death\[gr\]. Did you mean death\[Gr\]"):
        hb.sample_posterior(experiment(), MODEL, priors={"death[gr]": (0.1, 1)})
