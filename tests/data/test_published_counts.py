"""Counts from the barcodetrackR repository, which are kept beside the checkout and not in it."""

from pathlib import Path

import numpy as np
import pytest
from small_experiment import refused, warned

from hemabayes.data.dataset import check_fittable
from hemabayes.data.inspection import inspect_data
from hemabayes.data.reading import read_counts
from hemabayes.data.reshaping import filter_reads

FOLDER = Path(__file__).resolve().parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="the published counts are not in ../shared/data")


def read(animal, samples="samples.txt", **options):
    return read_counts(FOLDER / animal / "reads.txt", samples and FOLDER / animal / samples, **options)


@pytest.fixture(scope="module")
def zh33():
    return read("ZH33")


def test_zh33_is_read_whole(zh33):
    assert dict(zh33.sizes) == {"barcode": 17_356, "cell_type": 3, "time": 12}
    assert zh33["counts"].sum() == 71_382_894
    assert filter_reads(zh33, 1000).sizes["barcode"] == 3433


@pytest.mark.parametrize(
    ("month", "expected"),
    [
        (1, [0.101463, 0.013264, 0.061259]),
        (6.5, [0.928484, 0.760902, 0.768873]),
        (14, [0.956876, 0.687175, 0.686447]),
        (30, [0.909226, 0.345135, 0.363102]),
    ],
)
def test_zh33_has_its_known_correlations(zh33, month, expected):
    counts = zh33["counts"].sel(time=30 * month, cell_type=["Gr", "Mono", "T"])
    np.testing.assert_allclose(np.corrcoef(counts.T)[np.triu_indices(3, 1)], expected, rtol=0, atol=5e-7)


def test_the_threshold_in_zh33_is_noticed(zh33):
    assert "No count lies between 0 and 101" in inspect_data(zh33).caveats[0]


def test_the_published_sheet_of_zh33_is_refused_with_its_mistake():
    with refused("ZH33_12m_T and ZH33_14m_T are both T at month 12", "ZH33_14m_T suggests month 14"):
        read("ZH33", "samples-as-published.txt")


def test_zh33_without_a_sheet_points_out_its_odd_name():
    with warned("subject ZH33", "Gr_Ficoll and Gr are separate cell types"):
        assert read("ZH33", None)["counts"].sum() == 71_382_894


def test_zj31_is_read_whole():
    data = read("ZJ31")
    assert data.sizes["barcode"] == 35_417
    assert data["cell_type"].values.tolist() == ["T", "B", "Gr", "NK_56", "NK_16"]
    assert (data["time"] / 30).values.tolist() == [6, 9.5, 12, 20]
    assert data["counts"].sum() == 42_588_519


def test_c21_is_told_what_is_usable():
    with refused("--tissue", "Usable", "PB at week 22 (bulk, B, T)", "'sac'", "too little for a fit"):
        read("C21")
    with refused("Only week 22 is usable, with bulk, B and T"):
        check_fittable(read("C21", tissue="PB"))
