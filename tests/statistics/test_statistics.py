import numpy as np
import pytest
from experiments import DAYS, MODEL, counts_alone, experiment
from numpy.testing import assert_allclose

import hemabayes as hb
from hemabayes.inference.likelihood import Likelihood
from hemabayes.inference.objective import log_likelihood
from hemabayes.process.variates import new_stream
from hemabayes.statistics.covariance import simulate_covariance
from hemabayes.statistics.design import STATISTICS, design_of, fittable
from hemabayes.statistics.expected import expectation
from hemabayes.statistics.observed import observed_statistics
from hemabayes.statistics.replicates import Replicator, replicate_statistics

MARKED, SIZE = 6000, 1500


def true_values(marked=MARKED, size=SIZE):
    return np.r_[MODEL.vector(), marked, [size] * 3]


def with_gap(data):
    counts = data["counts"].copy()
    counts.loc[:, "Mono", 120] = 0
    return data.assign(counts=counts)


def test_observed_statistics_are_the_textbook_ones_of_the_samples_that_exist():
    data = fittable(with_gap(experiment()))
    design = design_of(data, STATISTICS)
    table = design.describe().assign(value=observed_statistics(design, data))
    assert table["kind"].value_counts().to_dict() == {
        "correlations": 16, "across_times": 14, "simpson": 17, "totals": 17,
    }  # fmt: skip
    for kind, one, other, day, value in table.itertuples(index=False):
        taken = data["time"].values[data["sampled"].sel(cell_type=one).values]
        earlier = taken[taken < day][-1] if kind == "across_times" else day
        x, y = (data["counts"].sel(cell_type=c, time=t).values for c, t in ((one, earlier), (other, day)))
        textbook = {
            "simpson": np.log(np.square(x / x.sum()).sum()),
            "totals": np.log(data["total"].sel(cell_type=one, time=day).item()),
        }
        assert value == pytest.approx(textbook.get(kind, np.corrcoef(x, y)[0, 1]), abs=1e-12)


def misses_in_errors(prepare, statistics, sets=40, **options):
    """Observed less expected statistics of many experiments: in standard errors, and whitened."""
    scores, whitened = [], []
    for seed in range(sets):
        data = fittable(prepare(hb.simulate(MODEL, DAYS, barcodes=MARKED, sample_size=SIZE, seed=seed, **options)))
        design = design_of(data, statistics)
        if not seed or design.min_reads:
            barcodes = 16_000 if design.min_reads else 80_000
            covariance = simulate_covariance(MODEL, design, true_values(), np.random.default_rng(seed), barcodes)
        misses = observed_statistics(design, data, fisher=True) - expectation(MODEL, design, fisher=True)(true_values())
        scores.append(misses / np.sqrt(np.diag(covariance)))
        whitened.append(np.linalg.solve(np.linalg.cholesky(covariance), misses))
    return np.array(scores), np.array(whitened)


@pytest.mark.parametrize(
    ("prepare", "statistics", "options"),
    [
        (lambda data: data, STATISTICS, {}),
        (with_gap, "correlations", {}),
        (counts_alone, STATISTICS[:3], {"read_depth": 4000}),
        pytest.param(lambda data: hb.filter_reads(data, 3), "correlations", {}, marks=pytest.mark.slow),
        (lambda data: hb.subset(hb.filter_reads(data, 3), days=DAYS[:3]), "correlations", {}),
        pytest.param(
            lambda data: hb.filter_reads(data.assign(counts=data["counts"] * 7.5), 22),
            "correlations",
            {},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["everything known", "a gap", "reads alone", "filtered", "filtered, then a subset", "filtered abundances"],
)
def test_statistics_scatter_about_their_expectation_as_their_covariance_says(prepare, statistics, options):
    scores, whitened = misses_in_errors(prepare, statistics, **options)
    assert np.abs(scores.mean(axis=0)).max() < 0.75
    assert 0.75 < scores.std() < 1.25
    assert 0.8 < whitened.std() < 1.2


def test_ignoring_the_filter_would_be_far_off():
    def filtered_in_secret(data):
        return counts_alone(hb.filter_reads(data, 3))

    scores, _ = misses_in_errors(filtered_in_secret, "correlations", sets=4, read_depth=SIZE)
    assert np.abs(scores.mean(axis=0)).max() > 3


@pytest.mark.parametrize(
    "reshape",
    [
        lambda data: hb.subset(data, cell_types=["T", "Gr"], days=DAYS[2:]),
        lambda data: hb.lump(data, {"GrMono": ["Gr", "Mono"]}),
    ],
    ids=["subset", "lumped"],
)
def test_the_filters_correction_gives_back_the_unfiltered_overlaps(reshape):
    filtered = fittable(reshape(hb.filter_reads(hb.filter_reads(experiment(), 2), 4)))
    design = design_of(filtered, STATISTICS)

    def overlaps(data):
        shares = (data["counts"] / data["counts"].sum("barcode")).values[:, *design.samples.T]
        return (shares.T @ shares)[*design.pairs.T]

    assert_allclose(overlaps(filtered), design.retained * overlaps(reshape(experiment())), rtol=1e-9)


def test_a_filter_without_its_record_is_warned_of_with_its_effect():
    data = hb.filter_reads(experiment(), 3).drop_vars("removed")
    with pytest.warns(hb.HemabayesWarning, match=f"cannot correct.* up to {data.attrs['filter_effect']:.2g}"):
        hb.fit_gmm(data, MODEL, seed=1, restarts=3, standard_errors=False)


@pytest.mark.parametrize("prepare", [lambda data: data, counts_alone], ids=["everything known", "reads alone"])
def test_the_likelihood_gradient_matches_differences(prepare):
    data = fittable(prepare(experiment()))
    likelihood = Likelihood.rough(data, MODEL, STATISTICS[: 4 if "total" in data else 3], True)
    problem, size = likelihood.problem, likelihood.coordinates.size

    def density(point, derivatives=False):
        return log_likelihood(point, problem.index, problem.numbers, derivatives)

    for point in 0.5 * np.random.default_rng(1).standard_normal((3, size)):
        steps = 1e-5 * np.eye(size)
        slopes = [(density(point + step)[0] - density(point - step)[0]) / 2e-5 for step in steps]
        assert_allclose(density(point, True)[1], slopes, rtol=1e-4, atol=1e-6 * np.abs(slopes).max())
        columns = [(problem.residuals(point + step) - problem.residuals(point - step)) / 2e-5 for step in steps]
        assert_allclose(problem.jacobian(point), np.transpose(columns), rtol=1e-4, atol=1e-5)
        assert problem.loss(point) == pytest.approx(point @ point - 2 * density(point)[0])


def test_replicates_pass_through_the_gaps_depths_and_filter_of_the_data():
    stream, ratios = new_stream(np.random.default_rng(100)), []
    for seed in range(12):
        data = hb.simulate(MODEL, DAYS, barcodes=MARKED, sample_size=SIZE, read_depth=30_000, seed=seed)
        data = fittable(hb.filter_reads(with_gap(data), 60))
        counts, _, fraction = Replicator(MODEL, design_of(data, "correlations")).counts(stream, true_values(), MARKED)
        assert (len(counts), fraction, counts.max(axis=0).min()) == (17, 1, 60)
        ratios.append([counts.shape[1] / data.sizes["barcode"], counts.sum() / data["counts"].sum().item()])
    assert_allclose(np.mean(ratios, axis=0), 1, atol=0.05)


@pytest.mark.parametrize(
    ("statistics", "message"), [("corelations", "Did you mean correlations"), ("totals", "no blood totals")]
)
def test_statistics_that_cannot_be_had_are_refused(statistics, message):
    with pytest.raises(hb.InputError, match=message):
        hb.fit_gmm(counts_alone(experiment()), MODEL, statistics=statistics)


def test_replicates_hold_as_many_empty_rows_as_a_subset_of_the_data():
    whole = hb.simulate(MODEL, DAYS, barcodes=MARKED, sample_size=SIZE, seed=1)
    data = fittable(hb.subset(counts_alone(whole), cell_types=["Gr", "Mono"], days=DAYS[:2]))
    design = design_of(data.assign_attrs(count_kind="cells"), "correlations")
    drawn = Replicator(MODEL, design).counts(new_stream(np.random.default_rng(2)), true_values(), MARKED)
    assert design.seen_rows < 0.7 * design.rows
    assert_allclose(replicate_statistics(design, drawn), observed_statistics(design, data), atol=0.05)
