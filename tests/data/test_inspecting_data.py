import numpy as np
import pytest
from small_experiment import COUNTS, MONTHS, dataset

from hemabayes.data.dataset import make_dataset
from hemabayes.data.floor import upstream_floor
from hemabayes.data.inspection import inspect_data
from hemabayes.data.reshaping import filter_reads


def steady_counts():
    rng = np.random.default_rng(1)
    return rng.poisson(rng.lognormal(3, 1.5, (3000, 1, 1)), (3000, 2, 5))


def wrapped(counts, **settings):
    return make_dataset(counts, cell_types=["Gr", "T"], days=[10, 20, 30, 40, 50], **settings)


def test_the_grid_shows_depths_clones_and_gaps():
    sampled = (np.arange(9) != 6).reshape(3, 3)
    found = inspect_data(dataset(sampled=sampled))
    assert found.fittable
    assert found.depth.index.tolist() == MONTHS
    np.testing.assert_array_equal(found.depth.T, np.where(sampled, COUNTS.sum(axis=0), np.nan))
    np.testing.assert_array_equal(found.clones.T, np.where(sampled, (COUNTS > 0).sum(axis=0), np.nan))
    assert "7 same-time pairs of samples at 3 times" in repr(found)


@pytest.mark.parametrize(
    ("settings", "sentence"),
    [
        ({}, "Without blood totals, production rates are not identified"),
        ({"total": [[1e8], [1e8], [np.nan]]}, "Production rates of T are not identified"),
        ({"total": 1e8}, "up to a common factor"),
        ({"total": 1e8, "marked_cells": 100}, "identify the production rates"),
        ({"marked_cells": 5}, "6 barcodes were seen, more than the 5 marked cells"),
        ({"sampled": np.eye(3)}, "Nothing yet"),
    ],
)
def test_what_can_be_estimated_follows_what_was_measured(settings, sentence):
    assert sentence in repr(inspect_data(dataset(**settings)))


def test_sound_data_have_no_outliers_and_no_caveats():
    found = inspect_data(wrapped(steady_counts()))
    assert (found.outliers, found.caveats) == ((), ())


@pytest.mark.parametrize(
    ("spoil", "sentence"),
    [
        (lambda counts: counts[:, 1, 2] // 50, "T at day 30 has depth"),
        (lambda counts: counts[::-1, 1, 2], "T at day 30 correlates at most"),
        (lambda counts: counts[:, 0, 2], "T at day 30 has exactly the counts of Gr at day 30"),
        (lambda counts: np.r_[10**6, counts[1:, 1, 2]], "one barcode"),
    ],
)
def test_an_outlying_sample_is_named(spoil, sentence):
    counts = steady_counts()
    counts[:, 1, 2] = spoil(counts)
    assert sentence in " ".join(inspect_data(wrapped(counts)).outliers)


def test_thresholds_applied_before_reading_are_noticed():
    counts = steady_counts()
    assert "between 0 and 101" in upstream_floor(wrapped(np.where(counts > 100, counts, 0)))
    counts[:, 0, 0] = 1
    assert "reaches 100 in some sample" in upstream_floor(wrapped(counts[counts.max(axis=(1, 2)) >= 100]))


def test_deep_sequencing_and_our_own_filter_are_not_such_thresholds():
    assert upstream_floor(wrapped(steady_counts() * 100)) is None
    counts = steady_counts()
    counts[:, 0, 0] = 1
    (caveat,) = inspect_data(filter_reads(wrapped(counts), 100)).caveats
    assert "reach 100 reads moved correlations" in caveat


def test_markup_in_a_name_stays_text_in_a_notebook():
    page = inspect_data(dataset().assign_coords(cell_type=["<script>", "B", "T"]))._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
