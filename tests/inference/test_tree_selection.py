import numpy as np
import pytest
from experiments import MODEL, TREES, experiment, selection
from numpy.testing import assert_allclose

import hemabayes as hb
from hemabayes.inference.compat import arviz
from studies.rejection import rejection_probabilities, weak_experiment, without_information


def test_the_true_tree_wins_and_every_tree_is_listed():
    choice = selection()
    assert choice.best == "Gr+Mono|T"
    assert list(choice.probabilities.index) == [tree.name for tree in TREES]
    assert choice.probabilities.sum() == pytest.approx(1)
    assert (choice.errors > 0).all()
    assert choice.generations["threshold"].is_monotonic_decreasing
    together = choice.probabilities[["Gr+Mono+T", "Gr+Mono|T"]].sum()
    assert choice.shared_progenitor.loc["Mono", "Gr"] == pytest.approx(together)


@pytest.mark.slow
def test_on_weak_data_probabilities_match_rejection_sampling():
    data = weak_experiment()
    choice = hb.select_tree(data, TREES, seed=1, population=700, generations=3, workers=1)
    (reference,) = rejection_probabilities(data, TREES, [choice.generations["threshold"].iloc[-1]], 3000, seed=1)
    assert reference.max() < 0.8
    assert np.abs(reference - 0.2).max() > 0.1
    assert_allclose(choice.probabilities, reference, atol=0.07)


def test_uninformative_statistics_return_the_prior_for_trees_of_different_sizes():
    weights = np.array([3, 1, 0, 2, 4]) / 10
    with without_information():
        choice = hb.select_tree(
            weak_experiment(), TREES, seed=1, prior_weights=weights, population=1000, generations=3, workers=1
        )
    assert_allclose(choice.probabilities, weights, atol=0.07)
    assert choice.probabilities.iloc[2] == 0
    assert choice.bayes_factors.dropna().min() > 0.6


def test_all_52_trees_can_be_compared():
    data = hb.simulate("myeloid-lymphoid", [30, 120, 360], barcodes=200, sample_size=200, seed=1)
    choice = hb.select_tree(data, seed=1, population=200, generations=3, workers=1)
    assert len(choice.probabilities) == 52
    assert choice.probabilities.sum() == pytest.approx(1)
    assert choice.shared_progenitor.loc["T", "B"] > choice.shared_progenitor.loc["T", "Gr"]


def test_data_that_no_candidate_can_make_get_a_warning():
    with pytest.warns(hb.HemabayesWarning, match="Even the best tree.* is far from the data"):
        hb.select_tree(experiment(), [TREES[0]], seed=1, population=100, barcodes=300, generations=4, workers=1)


@pytest.mark.bayesian
def test_a_trees_posterior_opens_in_arviz():
    assert set(MODEL.labels) <= set(arviz().summary(selection().posterior(), kind="stats").index)


def test_three_opinions_stand_side_by_side():
    comparison = hb.compare_trees(experiment(), selection(), workers=1)
    assert comparison.agree
    assert {"abc", "evidence", "held_out_loss"} <= set(comparison.to_dataframe())
    with pytest.raises(hb.InputError, match="not a result of select_tree on these data"):
        hb.compare_trees(experiment(2), selection())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": "multipotent"}, "Put a single one in brackets"),
        ({"models": [MODEL, MODEL]}, "Two models are named two"),
        ({"prior_weights": [1, 2]}, "must be 5 numbers"),
        ({"prior_weights": {"Gr+Mono|t": 2}}, r"Did you mean Gr\+Mono\|T"),
        ({"priors": {"death[B]": (0.1, 1)}}, r"no model has a parameter death\[B\]"),
        ({"max_seconds": -1}, "positive number of seconds"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(hb.InputError, match=message):
        hb.select_tree(experiment(), **options)


def test_a_tree_with_little_prior_weight_is_still_found():
    options = {"seed": 1, "population": 60, "barcodes": 300, "generations": 5, "workers": 1}
    assert hb.select_tree(experiment(), TREES[1:3], prior_weights=[1e-3, 1], **options).best == "Gr+Mono|T"


def test_a_model_with_no_free_parameter_can_compete():
    models = [MODEL.with_fixed(MODEL.values), TREES[0]]
    choice = hb.select_tree(experiment(), models, seed=1, population=30, barcodes=300, generations=3, workers=1)
    assert choice.best == "two"
