"""Each sampler against its distribution in scipy. A sound sampler fails any one check once in 100,000."""

import math

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from hemabayes.process import variates
from hemabayes.process.elementary import exp_and_expm1, log_ratio
from hemabayes.process.sampling import draw_blood, draw_reads
from hemabayes.process.variates import RARE, WORK_MARGIN, WORK_ROWS, add_binomials, binomial, gamma, poisson

LEVEL = 1e-5
DRAWS = 300_000


@pytest.fixture
def stream():
    return variates.new_stream(np.random.default_rng(1))


@numba.njit
def one_by_one(stream, kind, first, second):
    draws = np.empty(DRAWS)
    for k in range(DRAWS):
        if kind == 0:
            draws[k] = binomial(stream, int(first), second)
        else:
            draws[k] = poisson(stream, first) if kind == 1 else gamma(stream, first)
    return draws


def batch(stream, trials, chances, size=DRAWS):
    out, work = np.zeros(size, np.int64), np.zeros((WORK_ROWS, size + WORK_MARGIN))
    add_binomials(
        stream, np.resize(np.array(trials, float), size), np.resize(np.array(chances, float), size), out, work
    )
    return out


def fit(draws, law):
    """The p-value of a chi-square test over bins half a standard deviation wide or less."""
    edges = np.unique(np.floor(law.mean() + law.std() * np.linspace(-5, 7, 97)))
    below = law.cdf(edges)
    edges = edges[(below * len(draws) > 10) & ((1 - below) * len(draws) > 10)]
    expected = np.diff([0, *law.cdf(edges), 1]) * len(draws)
    return stats.chisquare(np.bincount(np.searchsorted(edges, draws), minlength=len(expected)), expected).pvalue


def test_exp_and_log_keep_their_digits():
    for x in [*-np.logspace(-18, 2, 200), *np.logspace(-18, 2, 200), 0.0]:
        assert_allclose(exp_and_expm1(x), [math.exp(x), math.expm1(x)], rtol=2e-14)
    for x in np.logspace(-30, 30, 1001):
        assert_allclose(log_ratio(3 * x, 3.0, 3 * x - 3), math.log(x), rtol=1e-14, atol=1e-15)
    for x in np.logspace(-40, -1, 50):
        assert_allclose(log_ratio(1 - x, 1.0, -x), math.log1p(-x), rtol=1e-15)


def test_uniforms_are_uniform_and_unrelated(stream):
    key = np.uint64(variates.random_bits(stream))
    for draws in (
        [variates.uniform(stream) for _ in range(50_000)],
        [variates.uniform_at(key, k) for k in range(50_000)],
    ):
        cells = np.histogram2d(draws[::2], draws[1::2], 12, [[0, 1], [0, 1]])[0]
        assert stats.chisquare(cells.ravel()).pvalue > LEVEL


@pytest.mark.parametrize("mean", [0.01, 1, 9.99, 10, 14.5, 60, 3000, 1e6])
def test_poisson_counts(stream, mean):
    assert fit(one_by_one(stream, 1, float(mean), 0.0), stats.poisson(mean)) > LEVEL
    assert fit(batch(stream, mean / RARE, RARE), stats.poisson(mean)) > LEVEL


@pytest.mark.parametrize(
    ("trials", "chance"),
    [(1, 0.3), (5, 0.9), (19, 0.5), (20, 0.5), (45, 0.75), (1000, 0.02), (4000, 0.6), (1e9, 3e-9), (1e12, 1e-10)],
)
def test_binomial_counts(stream, trials, chance):
    law = stats.binom(int(trials), chance)
    assert fit(one_by_one(stream, 0, float(trials), chance), law) > LEVEL
    assert fit(batch(stream, trials, chance), law) > LEVEL


def test_huge_counts_are_normal(stream):
    for draws, mean, variance in (
        (one_by_one(stream, 1, 1e15, 0.0), 1e15, 1e15),
        (batch(stream, 1e15 / RARE, RARE), 1e15, 1e15),
        (one_by_one(stream, 0, 1e15, 0.3), 3e14, 2.1e14),
        (batch(stream, 1e15, 0.7), 7e14, 2.1e14),
    ):
        assert fit(draws, stats.norm(mean, math.sqrt(variance))) > LEVEL


def test_a_mixed_batch_keeps_each_draw_in_its_place(stream):
    trials, chances = [0, 8, 500, 30, 30, 500, 12], [0.5, 0.2, 0.9, 0.0, 1.0, 0.3, 0.8]
    draws = batch(stream, trials, chances, 7 * 30_001).reshape(-1, 7)
    assert (draws[:, [0, 3, 4]] == [0, 0, 30]).all()
    for k in (1, 2, 5, 6):
        assert fit(draws[:, k], stats.binom(trials[k], chances[k])) > LEVEL
    assert np.abs(np.corrcoef(draws[:, [1, 2, 5, 6]].T) - np.eye(4)).max() < 5 / math.sqrt(len(draws))


def test_a_mean_that_is_off_by_one_percent_is_caught(stream):
    assert fit(batch(stream, 1010, 0.02), stats.binom(1000, 0.02)) < LEVEL


@pytest.mark.parametrize("shape", [0.1, 1, 2.5, 100, 1e14])
def test_gamma(stream, shape):
    law = stats.gamma(shape) if shape < 1e6 else stats.norm(shape, math.sqrt(shape))
    assert stats.kstest(one_by_one(stream, 2, float(shape), 0.0)[:100_000], law.cdf).pvalue > LEVEL


def repeated(cells, times=20_000):
    return np.tile(np.array(cells, np.int64), (1, times, 1))


@pytest.mark.parametrize(
    ("cells", "size"),
    [
        ([3, 0, 5, 1, 9], 1),
        ([3, 0, 5, 1, 9], 9),
        ([3, 0, 5, 1, 9], 15),
        ([40, 0, 300, 7, 90], 100),
        ([400, 0, 3000, 70, 900], 2000),
        ([400, 0, 3000, 70, 900], 3500),
    ],
)
def test_blood_samples_are_hypergeometric(stream, cells, size):
    samples, totals = draw_blood(stream, repeated(cells), np.full((1, 20_000), size))
    assert (totals == sum(cells)).all() and (samples.sum(axis=2) == size).all()
    assert (samples >= 0).all() and (samples <= cells).all()
    for chosen in ([0], [2], [3], [4], [0, 4]):
        law = stats.hypergeom(sum(cells), np.take(cells, chosen).sum(), size)
        assert fit(samples[0][:, chosen].sum(axis=1), law) > LEVEL


@pytest.mark.parametrize("scale", [10**9, 10**16])
@pytest.mark.parametrize("size", [60, 10_000])
def test_blood_beyond_a_billion_cells_is_sampled(stream, scale, size):
    samples = draw_blood(stream, repeated(scale * np.array([1, 0, 6, 3])), np.full((1, 20_000), size))[0][0]
    assert (samples.sum(axis=1) == size).all()
    # Beside so many cells the hypergeometric differs from the binomial by a millionth at most.
    for k, share in ((0, 0.1), (2, 0.6), (3, 0.3)):
        assert fit(samples[:, k], stats.binom(size, share)) > LEVEL


def test_blood_with_too_few_cells_is_taken_whole(stream):
    cells = np.array([[[2, 0, 5], [0, 0, 0]]])
    assert_array_equal(draw_blood(stream, cells, np.array([[100, 100]]))[0], cells)


@pytest.mark.parametrize("depth", [12, 2_000_000])
@pytest.mark.parametrize("cells", [[1, 0, 6, 3, 0], [0, 2, 1, 1, 0, 7, 1, 30, 2, 1, 4, 5, 0, 9]])
def test_reads_are_multinomial(stream, cells, depth):
    reads, cells = repeated(cells), np.array(cells)
    draw_reads(stream, reads, np.full((1, 20_000), depth))
    assert (reads.sum(axis=2) == depth).all() and not reads[..., cells == 0].any()
    for chosen in [*np.argwhere(cells), [2, 3]]:
        assert fit(reads[0][:, chosen].sum(axis=1), stats.binom(depth, cells[chosen].sum() / cells.sum())) > LEVEL


def test_an_empty_sample_has_no_reads_and_a_lone_clone_has_all(stream):
    samples = np.array([[[0, 0, 0], [0, 4, 0], [0, 0, 0]]])
    draw_reads(stream, samples, np.full((1, 3), 50))
    assert_array_equal(samples, [[[0, 0, 0], [0, 50, 0], [0, 0, 0]]])
