import numpy as np
import pandas as pd
import pytest
from small_experiment import (
    BARCODES,
    MATRIX,
    NAMES,
    SAMPLES,
    assert_clean,
    csv,
    long,
    refused,
    saved,
    sheet,
    warned,
    wide,
)

from hemabayes.data.reading import read_counts


def two_subjects(header="subject", named=False):
    other = long(named).assign(barcode=lambda table: "9" + table["barcode"])
    return pd.concat([long(named).assign(**{header: "Z1"}), other.assign(**{header: "Z2"})], ignore_index=True)


FORMS = {
    "plain": long(),
    "shuffled": long().sample(frac=1, random_state=1).iloc[:, ::-1],
    "with sample names": long(named=True),
    "with frequencies": long().assign(frequency=lambda table: table["count"] / 1e5),
    "R's row numbers": csv(long(), index=True),
    "other headers": long()
    .assign(months=lambda table: "m" + table["months"].astype(str))
    .set_axis(["posid", "cellType", "timePoint", "estAbund"], axis=1),
    "one time spelled two ways": csv(long()).replace(",12.0,", ",12,", 2),
}


@pytest.mark.parametrize("form", FORMS)
def test_long_forms_read_alike(form):
    assert_clean(read_counts(saved(FORMS[form])))


def test_a_sheet_describes_named_samples():
    assert_clean(read_counts(saved(long(True)[["barcode", "sample", "count"]]), sheet()))


@pytest.mark.parametrize("extra", [[], ["cell_type"], ["months"]])
def test_names_supply_what_the_columns_lack(extra):
    with warned("no sample sheet"):
        assert_clean(read_counts(saved(long(True)[["barcode", "sample", "count", *extra]])))


def test_a_time_column_that_contradicts_the_names_is_refused():
    table = long(True).drop(columns="cell_type").replace({"months": {12: 14}})
    with warned("no sample sheet"), refused("months of Z1_12m_Gr", "differs from its name"):
        read_counts(saved(table))


def test_a_sheet_that_contradicts_the_table_is_refused():
    with refused("months of Z1_12m_Gr", "differs from sheet.csv, line 4"):
        read_counts(saved(long(True)), saved(sheet().replace(12, 14), "sheet.csv"))


def test_a_sheet_without_names_adds_sample_sizes():
    data = read_counts(saved(long()), sheet().drop(columns="sample").assign(sample_size=range(101, 110)))
    np.testing.assert_array_equal(data["sample_size"], np.arange(101, 110).reshape(3, 3))


def test_options_name_every_column():
    table = saved(long().set_axis(["a", "b", "c", "e"], axis=1))
    columns = {"barcode_column": "a", "cell_type_column": "b", "time_column": "c", "count_column": "e"}
    assert_clean(read_counts(table, time_unit="months", **columns))


def test_one_of_several_subjects_must_be_chosen():
    with refused("2 subjects: Z1 and Z2", "--subject"):
        read_counts(saved(two_subjects()))
    with refused("no subject 'Z3'", "Z1, Z2"):
        read_counts("counts.csv", subject="Z3")
    assert_clean(read_counts("counts.csv", subject="z1"))


def test_zeros_written_for_another_subjects_barcodes_are_not_unseen_clones():
    table = two_subjects()
    table.loc[len(table)] = ["912", "Gr", 1, 0, "Z1"]
    assert_clean(read_counts(saved(table), subject="Z1"))


def test_subjects_may_reuse_sample_names():
    listed = pd.concat([sheet().assign(subject="Z1"), sheet().assign(subject="Z2")])
    assert_clean(read_counts(saved(two_subjects(named=True)), listed, subject="Z1"))


def test_subjects_under_an_unusual_header_are_not_pooled_in_silence():
    with warned("column pig was ignored", "Z1 and Z2", "--subject-column"):
        read_counts(saved(two_subjects("pig")))
    assert_clean(read_counts("counts.csv", subject_column="pig", subject="Z1"))


def test_a_repeated_row_is_refused_or_pooled():
    table = saved(pd.concat([long(), long().head(1)]))
    with refused(f"lines 2 and {len(long()) + 2}", "duplicate barcode '0012'", "--replicates sum"):
        read_counts(table)
    assert read_counts(table, replicates="sum")["counts"].sel(barcode="0012")[0, 0] == 2 * 246


def test_a_negative_count_is_named_with_its_line():
    with refused("line 3, column count", "negative"):
        read_counts(saved(long().replace(1452, -1452)))


def test_two_columns_that_could_be_the_count_need_a_choice():
    with refused("cells and value", "--count-column"):
        read_counts(long().rename(columns={"count": "cells"}).assign(value=1))


def test_row_numbers_are_not_taken_for_barcodes():
    with refused("no barcode column", "--barcode-column"):
        read_counts(saved(csv(long().rename(columns={"barcode": "vis"}), index=True)))


@pytest.mark.parametrize("spelling", ["GR", "Gr.", "Ｇｒ"])
def test_a_cell_type_typed_another_way_is_the_same_type(spelling):
    lines = csv(long()).split("\n")
    lines[2] = lines[2].replace("Gr", spelling)
    assert_clean(read_counts(saved("\n".join(lines))))


SITES = pd.DataFrame(
    {
        "chr": ["1", "1", "1", "X", "12", "3"],
        "integration_locus": [1000, 1000, 2000, 1000, 77, 5],
        "strand": list("+-++--"),
        "GeneName": ["A", "A", "B", "C", "D", "E"],
        "GeneStrand": list("++-+-+"),
    },
    BARCODES,
)
SITE_NAMES = ["1:1000:+", "1:1000:-", "1:2000:+", "X:1000:+", "12:77:-", "3:5:-"]


def association_file():
    days = [round(30 * month) for _, _, month in SAMPLES]
    columns = {
        "ProjectID": "P",
        "TagSequence": "LTR1LC2",
        "SubjectID": "PT1",
        "Tissue": "PB",
        "TimePoint": [f"{day:04}" for day in days],
        "CellMarker": sheet()["cell_type"],
        "ReplicateNumber": 1,
        "DNAextractionDate": "09/04/2020",
        "CompleteAmplificationID": NAMES,
        "MouseID": "NA",
    }
    return pd.DataFrame(columns)


def test_an_isanalytics_matrix_with_its_association_file():
    matrix = saved(csv(SITES.join(wide().where(MATRIX > 0)), sep="\t", na_rep="NA"))
    with warned("read as zero"):
        data = read_counts(matrix, saved(association_file(), "sheet.csv"), time_unit="days")
    assert_clean(data, barcodes=SITE_NAMES)


def test_an_isanalytics_long_table_needs_a_choice_of_count():
    rows = long(True).join(SITES, on="barcode").drop(columns=["barcode", "cell_type", "months"])
    rows = rows.rename(columns={"sample": "CompleteAmplificationID", "count": "seqCount"})
    table = saved(rows.assign(fragmentEstimate=1.5))
    with refused("seqCount and fragmentEstimate", "--count-column"):
        read_counts(table, association_file(), time_unit="days")
    data = read_counts(table, association_file(), time_unit="days", count_column="seqCount")
    assert_clean(data, barcodes=SITE_NAMES)


def test_an_aggregated_isanalytics_table_needs_no_sheet():
    rows = long(True).join(SITES, on="barcode").join(association_file().set_axis(NAMES), on="sample")
    table = rows[[*SITES, "SubjectID", "CellMarker", "Tissue", "TimePoint"]].assign(seqCount_sum=rows["count"])
    assert_clean(read_counts(saved(table), time_unit="days"), barcodes=SITE_NAMES)


def test_aggregated_counts_with_a_sheet_of_replicates_are_told_to_drop_it():
    once = sheet().drop(columns="sample").assign(replicate=1)
    assert_clean(read_counts(long(), once))
    with refused("has 2 rows for Gr at 1", "drop --samples"):
        read_counts(long(), pd.concat([once, once.assign(replicate=2)]))
