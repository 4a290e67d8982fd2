import argparse
import inspect

import numpy as np
import pandas as pd
import pytest
from small_experiment import BARCODES, COUNTS, MATRIX, assert_clean, long, refused, saved, sheet, warned, wide

from hemabayes.cli.data_options import add_data_options, read_data
from hemabayes.data.cells import sample_size_from_dna, total_from_blood_count
from hemabayes.data.reading import read_counts


def with_second_sample(**columns):
    """The experiment with Gr at month 1 twice. Each keyword gives the others' value and the new one's."""
    listed = pd.concat([sheet(), sheet().head(1).assign(sample="again")], ignore_index=True)
    listed = listed.assign(**{name: [usual] * 9 + [new] for name, (usual, new) in columns.items()})
    return wide().assign(again=MATRIX[:, 0]), saved(listed, "sheet.csv")


def test_an_all_zero_sample_is_not_a_sample():
    with warned("Z1_1m_Gr", "not sampled"):
        data = read_counts(wide().assign(Z1_1m_Gr=0), sheet())
    assert data["sampled"].values.ravel().tolist() == [False] + [True] * 8


def test_types_sampled_at_different_times_leave_gaps():
    data = read_counts(long().query("not (cell_type == 'T' and months == 1)"))
    assert_clean(data, COUNTS * (np.arange(9) != 6).reshape(3, 3))


def test_barcodes_never_seen_are_kept():
    table = wide()
    table.loc["9"] = 0
    assert read_counts(table, sheet())["barcode"].values.tolist() == [*BARCODES, "9"]


def test_replicates_are_pooled_only_on_request():
    files = with_second_sample(sample_size=(500, 500), total=(1e6, 1e6))
    with refused("sheet.csv, lines 2 and 11", "Z1_1m_Gr and again are both Gr at month 1", "--replicates sum"):
        read_counts(*files)
    data = read_counts(*files, replicates="sum").isel(cell_type=0, time=0)
    assert data["counts"].values.tolist() == (2 * MATRIX[:, 0]).tolist()
    assert (data["sample_size"], data["total"]) == (1000, 1e6)


def test_replicates_of_equal_depth_but_unequal_size_count_for_less_than_their_sum():
    data = read_counts(*with_second_sample(sample_size=(100, 900)), replicates="sum")
    assert data["sample_size"][0, 0] == pytest.approx(1 / (0.25 / 100 + 0.25 / 900))


@pytest.mark.parametrize("header", ["tissue", "organ", "source"])
def test_tissues_are_never_pooled_unasked(header):
    files = with_second_sample(**{header: ("PB", "BM")})
    with refused("2 tissues: BM and PB", "--tissue"):
        read_counts(*files, replicates="sum")
    assert_clean(read_counts(*files, tissue="pb"))


def test_a_subject_is_chosen_from_the_sheet_without_the_others_barcodes():
    counts, listed = with_second_sample(monkey=("Z1", "Z2"))
    counts.loc["9"] = [0] * 9 + [50]
    with refused("2 subjects: Z1 and Z2"):
        read_counts(counts, listed)
    assert_clean(read_counts(counts, listed, subject="Z1"))


def test_cell_types_are_chosen_by_name():
    assert read_counts(long(), cell_types=["gr", "T"])["cell_type"].values.tolist() == ["Gr", "T"]
    with refused("no cell type 'Mon'", "Did you mean Mono?"):
        read_counts(long(), cell_types=["Mon"])


def test_options_override_the_sheets_sizes_type_by_type():
    data = read_counts(wide(), sheet().assign(sample_size=[None, *[200] * 8]), sample_size={"T": 5}, total=1e7)
    np.testing.assert_array_equal(data["sample_size"], [[np.nan, 200, 200], [200] * 3, [5] * 3])
    assert (data["total"] == 1e7).all()


def test_counted_cells_are_their_own_sample_size():
    data = read_counts(long(), count_kind="cells", marked_cells=4000)
    np.testing.assert_array_equal(data["sample_size"], COUNTS.sum(axis=0))
    assert (data.attrs["count_kind"], data.attrs["marked_cells"]) == ("cells", 4000)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"total": MATRIX.sum(axis=0)}, {}, ["seems to hold reads", "--total-column none"]),
        ({"Total": MATRIX.sum(axis=0) * np.linspace(1.1, 3, 9)}, {}, ["seems to hold reads"]),
        ({"sample_size": 0}, {}, ["Z1_1m_Gr has counts, but its sample_size is 0"]),
        ({}, {"sample_size": 5000, "total": 300}, ["exceeds its total", "per microlitre"]),
        ({}, {"sample_size": -1}, ["Give a positive number"]),
        ({}, {"total": {"NK": 1}}, ["'NK'", "not a cell type"]),
        ({}, {"total": [1, 2, 3]}, ["does not fit the 3 cell types × 3 times"]),
        ({}, {"replicates": "mean"}, ["--replicates is 'mean'", "'sum'"]),
    ],
)
def test_impossible_sizes_and_options_are_refused(columns, options, message):
    with refused(*message):
        read_counts(wide(), sheet().assign(**columns), **options)


def test_sizes_from_dna_and_blood_counts():
    # 66 ng is 10,000 cells; 2,000 cells per microlitre in 300 ml are 6e8.
    assert sample_size_from_dna(66, marked_fraction=0.25) == pytest.approx(2500)
    totals = total_from_blood_count(pd.Series([2000, np.nan]), blood_volume_ml=300, marked_fraction=0.1)
    np.testing.assert_allclose(totals, [6e7, np.nan])
    with refused("0.35 for 35%"):
        sample_size_from_dna(66, marked_fraction=35)
    with refused("dna_ng", "not a positive number"):
        sample_size_from_dna(0, marked_fraction=0.3)


def parse(*words):
    parser = argparse.ArgumentParser()
    add_data_options(parser)
    return parser.parse_args(words)


def test_every_option_of_the_reader_has_a_flag():
    options = set(inspect.signature(read_counts).parameters) - {"source"}
    assert set(vars(parse("counts.csv"))) - {"counts"} == options


def test_flags_reach_the_reader():
    flags = "--cell-types Gr,T --exclude-times 4.5 --sample-size Gr=2e4,T=5000 --marked-cells 1e4"
    data = read_data(parse(saved(wide()), "--samples", saved(sheet(), "sheet.csv"), *flags.split()))
    assert data["sample_size"].values.tolist() == [[2e4, 2e4], [5000, 5000]]
    assert data.attrs["marked_cells"] == 10_000


def test_a_malformed_flag_exits_with_status_two(capsys):
    with pytest.raises(SystemExit, match="2"):
        parse("counts.csv", "--total", "Gr=lots")
    assert "one for each cell type" in capsys.readouterr().err


@pytest.mark.parametrize(("header", "options"), [("blood_total", {}), ("total", {"total_column": "total"})])
def test_totals_near_the_depths_are_believed_when_named_as_such(header, options):
    data = read_counts(wide(), sheet().assign(**{header: 2 * MATRIX.sum(axis=0)}), **options)
    np.testing.assert_array_equal(data["total"], 2 * COUNTS.sum(axis=0))


def test_totals_that_differ_between_replicates_can_be_ignored():
    files = with_second_sample(Total=(9000, 7000))
    with refused("different totals", "--total-column none"):
        read_counts(*files, replicates="sum")
    assert "total" not in read_counts(*files, replicates="sum", total_column="none")


def test_replicates_entered_as_cell_types_are_reported():
    listed = sheet()
    listed.loc[2, ["sample", "cell_type"]] = ["Z1_12m_Gr_1", "Gr_1"]
    with warned("sheet.csv, line 4", "Gr_1 and Gr were read as separate", "--replicates sum"):
        read_counts(wide().set_axis(listed["sample"], axis=1), saved(listed, "sheet.csv"))
    assert read_counts(long().replace("Mono", "T_17")).sizes["cell_type"] == 3


def test_a_column_named_as_the_cell_type_is_not_also_the_tissue():
    assert_clean(read_counts(wide(), sheet().rename(columns={"cell_type": "organ"}), cell_type_column="organ"))
