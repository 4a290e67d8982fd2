import numpy as np
import pytest
import xarray as xr
from small_experiment import COUNTS, assert_clean, dataset, refused, warned, wide

from hemabayes.data.dataset import check_dataset, check_fittable, data_hash, depths
from hemabayes.data.reshaping import filter_reads, lump, subset

MYELOID = {"Myeloid": ["Gr", "Mono"]}


def test_checking_orders_the_axes_and_leaves_its_input_alone():
    shuffled = dataset().isel(time=[2, 0, 1]).transpose("time", ...)
    before = shuffled.copy(deep=True)
    xr.testing.assert_identical(check_dataset(shuffled), dataset())
    xr.testing.assert_identical(shuffled, before)


def test_masking_a_time_with_xarray_makes_it_unsampled():
    data = dataset(sample_size=100)
    assert_clean(check_dataset(data.where(data["time"] != 135)), COUNTS * [1, 0, 1])


@pytest.mark.parametrize(
    ("broken", "message"),
    [
        (wide(), "not an xarray Dataset"),
        (dataset(-COUNTS), "Gr at month 1 has a negative count"),
        (dataset(np.where(COUNTS == 246, np.nan, COUNTS)), "some missing counts"),
        (dataset(0 * COUNTS), "no sample with any counts"),
        (dataset().assign_coords(time=[1, 1, 2]), "time 1.0 twice"),
        (dataset().assign_coords(time=[-1, 1, 2]), "days since transplant"),
        (dataset().rename(time="day"), "need barcode, cell_type and time"),
    ],
)
def test_a_broken_data_set_is_refused(broken, message):
    with refused(message):
        check_dataset(broken)


@pytest.mark.parametrize(
    ("sampled", "message"),
    [
        ([[1, 1, 1], [0, 0, 0], [0, 0, 0]], "only one cell type, Gr"),
        (np.eye(3), "No two cell types were sampled at the same time"),
        ([[1, 1, 1], [0, 1, 0], [0, 0, 0]], "Only month 4.5 is usable, with Gr and Mono"),
    ],
)
def test_too_little_for_a_fit_is_explained(sampled, message):
    with refused(message):
        check_fittable(dataset(sampled=sampled))


def test_the_hash_follows_content_and_not_presentation():
    same = [dataset(COUNTS.astype(float)), dataset().assign_coords(barcode=range(6)), dataset().transpose()]
    assert {data_hash(data) for data in same} == {data_hash(dataset())}
    changed = [dataset(), dataset(COUNTS + 1), dataset(total=1e9), dataset(marked_cells=9)]
    assert len({data_hash(data) for data in changed}) == 4


def test_subset_keeps_every_barcode_and_the_order_asked():
    data = subset(dataset(), cell_types=["T", "Gr"], exclude_days=[135])
    np.testing.assert_array_equal(data["counts"], COUNTS[:, [2, 0]][:, :, [0, 2]])
    with refused("no day 12", "30, 135 and 360"):
        subset(dataset(), days=[12])


def test_lumping_without_totals_adds_counts_and_says_so():
    with warned("adds the counts of Gr and Mono"):
        data = lump(dataset(), MYELOID)
    assert data["cell_type"].values.tolist() == ["Myeloid", "T"]
    np.testing.assert_array_equal(data["counts"], np.stack([COUNTS[:, :2].sum(axis=1), COUNTS[:, 2]], 1))


def test_lumping_with_totals_gives_the_shares_of_the_merged_blood():
    data = lump(dataset(total=[[9e6], [1e6], [5e6]], sample_size=1000), MYELOID).sel(cell_type="Myeloid")
    shares = COUNTS / COUNTS.sum(axis=0)
    np.testing.assert_allclose(data["counts"] / data["counts"].sum("barcode"), 0.9 * shares[:, 0] + 0.1 * shares[:, 1])
    np.testing.assert_allclose(data["total"], 1e7)
    np.testing.assert_allclose(data["sample_size"], 1000 / (0.81 + 0.01))


def test_a_lump_is_unsampled_where_a_part_is():
    with warned("Myeloid is unsampled at month 1"):
        data = lump(dataset(total=1e7, sampled=[[1, 1, 1], [0, 1, 1], [1, 1, 1]]), MYELOID)
    assert data["sampled"].values.tolist() == [[False, True, True], [True, True, True]]


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ({"A": ["Gr", "NK"]}, "no cell type 'NK'"),
        ({"A": ["Gr"], "B": ["Gr", "T"]}, "Gr is listed in A and again in B"),
        ({"T": ["Gr", "Mono"]}, "name of a cell type outside it"),
        ({"A": []}, "is empty"),
    ],
)
def test_wrong_groups_are_refused(groups, message):
    with refused(message):
        lump(dataset(), groups)


def test_the_filter_keeps_depths_and_measures_its_effect():
    data = filter_reads(dataset(), 246)
    kept = COUNTS[[0, 1, 2, 4]]
    assert_clean(data, kept, ["0012", "012", "12", "5600"])
    np.testing.assert_array_equal(depths(data), COUNTS.sum(axis=0))
    shifts = [np.corrcoef(kept[:, :, time].T) - np.corrcoef(COUNTS[:, :, time].T) for time in range(3)]
    assert data.attrs["filter_effect"] == pytest.approx(np.abs(shifts).max())
    assert data.attrs["min_reads"] == 246


def test_a_filter_that_leaves_nothing_is_refused():
    with refused("Fewer than two barcodes", "largest count is 12345"):
        filter_reads(dataset(), 5000)
