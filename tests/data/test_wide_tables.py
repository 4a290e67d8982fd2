import numpy as np
import pandas as pd
import pytest
import xarray as xr
from small_experiment import (
    BARCODES,
    COUNTS,
    MATRIX,
    NAMES,
    SAMPLES,
    assert_clean,
    csv,
    dataset,
    refused,
    saved,
    sheet,
    warned,
    wide,
)

from hemabayes.data.reading import read_counts


def read(counts, samples=None, **options):
    return read_counts(saved(counts), saved(sheet() if samples is None else samples, "sheet.csv"), **options)


def with_cell(text):
    table = wide().astype(object)
    table.iloc[2, 1] = text
    return table


def test_the_clean_file_gives_the_whole_data_set():
    xr.testing.assert_identical(read(wide()), dataset())


LAYOUTS = {
    "first header cell empty": csv(wide()).removeprefix("barcode"),
    "first header cell absent": csv(wide()).removeprefix("barcode,"),
    "first header cell unusual": csv(wide()).replace("barcode", "lentiviral tag"),
    "first header cell behind a hash": "#" + csv(wide()),
    "R's write.table": csv(wide(), sep=" ", quoting=2).removeprefix('"barcode" '),
    "R's row numbers": csv(wide().reset_index().rename(index=lambda row: row + 1), index=True),
    "R's row numbers with no header cell": csv(wide().reset_index(), index=True).removeprefix(","),
    "barcodes last": wide().reset_index().iloc[:, ::-1],
    "counts as 246.0": wide().astype(float),
    "exponents": csv(wide().astype(float), float_format="%.6e"),
    "annotations and totals": wide().assign(GeneName="MECOM", Total=MATRIX.sum(1), all=MATRIX.sum(1)),
    "names in capitals": wide().rename(columns=str.upper),
    "spaces for underscores": wide().rename(columns=lambda name: name.replace("_", " ")),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_read_alike(layout):
    assert_clean(read(LAYOUTS[layout]))


SHEETS = {
    "another order": sheet().iloc[[4, 8, 0, 2, 7, 1, 3, 6, 5], ::-1],
    "R's row names": csv(sheet().set_axis(NAMES), index=True).removeprefix(","),
    "R's row numbers": csv(sheet(), index=True, sep="\t").removeprefix("\t"),
    "barcodetrackR's headers": sheet().set_axis(["SAMPLENAME", "Cell_type", "Months"], axis=1),
    "a second column of times": sheet().assign(Timepoint=[f"{month}m" for _, _, month in SAMPLES]),
    "an unusual header for names": sheet().rename(columns={"sample": "fastq"}),
    "notes": sheet().assign(notes=["sorted twice, late"] + [""] * 8),
}


@pytest.mark.parametrize("form", SHEETS)
def test_sheets_read_alike(form):
    assert_clean(read(wide(), SHEETS[form]))


def test_row_numbers_give_way_to_names_under_an_unusual_header():
    names = [f"clone-{barcode}" for barcode in BARCODES]
    table = wide().set_axis(names).rename_axis("X").reset_index()
    assert_clean(read(csv(table, index=True)), barcodes=names)


def test_names_changed_by_r_still_match():
    listed = sheet().assign(sample=[f"{month}m-{kind}" for _, kind, month in SAMPLES])
    assert_clean(read(wide().set_axis([f"X{month}m.{kind}" for _, kind, month in SAMPLES], axis=1), listed))


def test_names_that_r_made_equal_are_not_guessed():
    listed = "sample,cell_type,months\nCD16+,A,1\nCD16-,B,1\n"
    with refused("sheet.csv, lines 2 and 3", "both rows match the sample CD16."):
        read("barcode,CD16.,CD16..1\na,1,2\nb,3,4\n", listed)


def test_options_name_unusual_columns():
    listed = sheet().set_axis(["tube", "sorted as", "bleed"], axis=1)
    with refused("sheet.csv has no cell type column", "--cell-type-column"):
        read(wide(), listed)
    assert_clean(read(wide(), listed, cell_type_column="sorted as", time_column="bleed", time_unit="months"))


def test_proportions_are_kept_as_written():
    shares = wide() / wide().sum()
    data = read(shares)
    assert_clean(data, shares.values.reshape(6, 3, 3))
    assert data.attrs["count_kind"] == "proportions"


def test_percent_signs_give_proportions():
    assert_clean(read(wide().map("{}%".format)), COUNTS / 100)


def test_a_listed_sample_without_counts_is_unsampled():
    with warned("sheet.csv lists Z1_12m_T", "no counts"):
        data = read(wide().drop(columns="Z1_12m_T"))
    assert_clean(data, COUNTS * (np.arange(9) != 8).reshape(3, 3))


def test_counts_that_the_sheet_omits_are_reported():
    with warned("counts for water", "left out"):
        assert_clean(read(wide().assign(water=1)))


def test_a_mistyped_name_is_refused_with_its_twin():
    with refused("sheet.csv, line 2", "Z1_1m_Grr has no counts", "Z1_1m_Gr in counts.csv"):
        read(wide(), sheet().replace("Z1_1m_Gr", "Z1_1m_Grr"))


def test_a_name_that_contradicts_its_sheet_is_reported():
    listed = sheet()
    listed.loc[[0, 1], "months"] = [4.5, 1]
    with warned("Check the sheet") as caught:
        read(wide(), listed)
    assert "Z1_1m_Gr suggests month 1" in str(caught[0].message)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-3", "'-3' is negative"),
        ("many", "'many' is not a number"),
        ("inf", "'inf' is not a number"),
        ("#DIV/0!", "'#DIV/0!' is not a number"),
        ("1e30", "beyond the limit"),
        ("NA", "--missing zero"),
        ("", "--missing zero"),
    ],
)
def test_a_bad_count_is_named_with_its_line_and_column(text, message):
    with refused("counts.csv, line 4, column Z1_4.5m_Gr", message):
        read(with_cell(text))


def test_missing_counts_are_zeros_on_request():
    assert_clean(read(wide().mask(np.eye(6, 9, 1, bool) & (MATRIX == 0)), missing="zero"))


def test_missing_counts_are_zeros_where_no_zero_is_written():
    with warned("read as zero"):
        assert_clean(read(csv(wide().where(MATRIX > 0), na_rep="NA")))


def test_duplicate_barcodes_are_refused_with_both_lines():
    with refused("counts.csv, lines 2 and 7", "duplicate barcode '0012'"):
        read(wide().rename(index={"7800": "0012"}))


def test_sequences_that_differ_only_in_case_are_duplicates():
    with refused("lines 2 and 4", "duplicate barcode 'acgt'"):
        read(wide().set_axis(pd.Index(["ACGT", "AA", "acgt", "CC", "GG", "TT"], name="barcode")))


def test_a_repeated_header_is_refused():
    with refused("two columns named Z1_1m_Gr"):
        read(wide().rename(columns={"Z1_12m_T": "Z1_1m_Gr"}))


@pytest.mark.parametrize("label", ["Total", "Summe", "all clones", ""])
def test_a_row_of_totals_is_no_clone_whatever_its_name(label):
    table = wide()
    table.loc[label] = table.sum()
    with warned("line 8", "left out"):
        assert_clean(read(table))


def test_a_row_of_times_under_the_header_is_no_clone():
    header, rows = csv(wide()).split("\n", 1)
    with warned("line 2", "'months'", "left out"):
        assert_clean(read(f"{header}\nmonths{',1,4.5,12' * 3}\n{rows}"))


def test_an_unnamed_last_column_does_not_shift_the_samples():
    table = wide().rename(index="bc{}".format).assign(extra=range(6))
    with refused("line 2", "11 cells where the table has 10"):
        read(csv(table).replace(",extra", ""))


def test_a_cut_off_file_is_refused():
    with refused("counts.csv, line 7", "8 cells where the table has 10"):
        read(csv(wide())[:-5])


def test_rows_of_several_subjects_need_a_choice():
    other = (wide() + 1).assign(mouse="b")
    table = pd.concat([wide().assign(mouse="a"), other])
    with refused("column mouse", "a and b", "--subject"):
        read(table)
    assert_clean(read(table, subject="a"))


@pytest.mark.parametrize(
    "pattern", ["Z1_{m}m_{k}", "{k}_{m}m", "m{m}_{k}", "X{m}m.{k}", "Z1 {k} {d}d", "{k}-day{d}", "Z1_{m}_months_{k}"]
)
def test_names_alone_give_times_and_types_and_are_shown(pattern):
    names = [pattern.format(m=month, k=kind, d=round(30 * month)) for _, kind, month in SAMPLES]
    with warned("no sample sheet", "Gr, Mono and T at"):
        assert_clean(read_counts(saved(wide().set_axis(names, axis=1))))


@pytest.mark.parametrize(
    ("pattern", "understood"), [("M1_{m}m_{k}", "subject M1; Gr, Mono and T"), ("{k}_cells_{m}m", "T_cells")]
)
def test_words_that_resemble_a_time_or_a_subject_are_told_apart(pattern, understood):
    with warned(understood, "at months 1, 4.5 and 12"):
        data = read_counts(wide().set_axis([pattern.format(m=m, k=k) for _, k, m in SAMPLES], axis=1))
    np.testing.assert_array_equal(data["counts"], COUNTS)


def test_an_unlisted_sample_is_not_taken_for_barcodes():
    with warned("counts for Z1_1m_Gr"), warned("rows were numbered"):
        data = read(csv(wide(), index=False), sheet()[1:])
    assert data["barcode"].values.tolist() == list(range(6))


def test_a_name_may_round_its_time():
    assert read(wide(), sheet().replace(12, 12.2))["time"].values.tolist() == [30, 135, 366]


def test_bare_numbers_in_names_need_a_unit():
    table = saved(wide().set_axis([f"Z1_{kind}_{30 * month:04.0f}" for _, kind, month in SAMPLES], axis=1))
    with refused("no single time and cell type", "Z1_Gr_0030", "--time-unit"):
        read_counts(table)
    with warned("subject Z1", "days 30, 135 and 360"):
        assert_clean(read_counts(table, time_unit="days"))


def test_long_names_from_one_template_are_not_taken_for_slips():
    stem = "STUDY7_POOL2_lenti_vectorA_blood_sonicated_"
    table, listed = wide().add_prefix(stem), sheet().assign(sample=[stem + name for name in NAMES])
    listed.loc[9] = [stem + "Q8_36m_NK", "NK", 36]
    with warned("counts for", "water", "left out"), warned("Q8_36m_NK", "no counts"):
        assert_clean(read(table.assign(**{stem + "water": 1}), listed))


def test_a_sheet_given_as_the_counts_is_recognised():
    with refused("counts.csv has no barcode or count column", "sample sheet", "--samples"):
        read(sheet(), wide())


@pytest.mark.parametrize("name", ["unmapped", "Other", "__no_feature"])
def test_a_bin_of_leftover_reads_is_no_clone(name):
    table = wide()
    table.loc[name] = 300
    with warned(name, "left out"):
        assert_clean(read(table))


@pytest.mark.parametrize("barcodes", [BARCODES, list("123456"), list("ABCDEF")])
def test_a_transposed_table_is_refused(barcodes):
    with refused("a row for each sample", "Transpose"):
        read(wide().set_axis(barcodes).T.rename_axis("name"))


def test_a_calendar_month_is_not_a_time_since_transplant():
    calendar = sheet().assign(month=[3, 7, 1] * 3, year=[2020, 2020, 2021] * 3).drop(columns="months")
    with refused("month and year", "calendar date"):
        read(wide(), calendar)


@pytest.mark.parametrize(("header", "option"), [("blood_totl", "--total-column"), ("cells sorted", "--sample-size")])
def test_a_header_that_is_nearly_a_usual_one_is_reported(header, option):
    with warned(header, "not used", option):
        assert_clean(read(wide(), sheet().assign(**{header: 1e6})))
