import gzip
import lzma

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from small_experiment import (
    BARCODES,
    COUNTS,
    DAYS,
    MATRIX,
    MONTHS,
    NAMES,
    R_NA,
    TYPES,
    assert_clean,
    dataset,
    long,
    r_array,
    r_frame,
    r_object,
    rda,
    rds,
    refused,
    saved,
    sheet,
    warned,
    wide,
)

from hemabayes.data.reading import read_counts

BY_TIME = COUNTS.transpose(2, 1, 0)
KAREN = r_array(BY_TIME.astype(float), MONTHS, TYPES, BARCODES)


def rows_of(frame):
    return [list(frame.columns), *frame.values.tolist()]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save("book.xlsx")
    return "book.xlsx"


WIDE_ROWS = rows_of(wide().reset_index())


@pytest.mark.parametrize(
    "rows",
    [WIDE_ROWS, [["Table S1"], [], *([None, *row] for row in WIDE_ROWS)], [NAMES, *WIDE_ROWS[1:]]],
    ids=["plain", "title and margin", "R's short header opened in Excel"],
)
def test_worksheets_read_alike(rows):
    assert_clean(read_counts(workbook(counts=rows), sheet()))


def test_counts_and_sheet_in_one_workbook():
    book = workbook(reads=WIDE_ROWS, tubes=rows_of(sheet()))
    with refused("worksheets reads and tubes", "--worksheet"):
        read_counts(book)
    assert_clean(read_counts(book, worksheet="Reads", samples_worksheet="tubes"))


def test_a_worksheet_of_notes_is_passed_over():
    with warned("worksheet data was read"):
        assert_clean(read_counts(workbook(notes=[["Made in 2020"], ["By", "AB"]], data=rows_of(long()))))


def test_in_a_workbook_only_text_can_hide_thousands():
    numbers = rows_of((wide() / 1000).reset_index())
    assert_clean(read_counts(workbook(counts=numbers), sheet()), COUNTS / 1000)
    text = rows_of(wide().astype(object).replace(1452, "1.452").reset_index())
    with refused("row 3, column Z1_1m_Gr", "--decimal"):
        read_counts(workbook(counts=text), sheet())


def test_dates_in_a_workbook():
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(DAYS * 3, "D")
    book = workbook(tubes=rows_of(sheet().drop(columns="months").assign(date=dates)))
    assert_clean(read_counts(wide(), book, transplant_date="2020-01-01"))


def test_an_r_array_is_time_by_type_by_clone_and_needs_a_unit():
    file = saved(gzip.compress(rds(KAREN)), "y.rds")
    with refused("y.rds", "no unit", "--time-unit"):
        read_counts(file)
    assert_clean(read_counts(file, time_unit="months"))


def test_an_r_list_of_trials_needs_a_choice():
    other = r_array(BY_TIME + 1, MONTHS, TYPES, BARCODES)
    file = saved(lzma.compress(rda(Y=r_object({"WAS": other, "β0βE": KAREN}))), "y.rda")
    with refused("Y$WAS and Y$β0βE", "--subject"):
        read_counts(file, time_unit="months")
    assert_clean(read_counts(file, subject="β0βE", time_unit="months"))


def test_an_r_array_with_unnamed_clones_and_a_sample_of_na():
    counts = BY_TIME.copy()
    counts[1, 2] = R_NA
    with warned("T at 4.5", "not sampled"):
        data = read_counts(saved(rds(r_array(counts, MONTHS, TYPES, None))), time_unit="months")
    assert_clean(data, counts.clip(0).transpose(2, 1, 0), list(range(6)))


def test_an_r_matrix_and_its_sheet_in_one_file():
    file = saved(rda(reads=r_array(MATRIX, BARCODES, NAMES), meta=r_frame(sheet())), "both.rda")
    assert_clean(read_counts(file, worksheet="reads", samples_worksheet="meta"))


def test_an_r_tibble():
    assert_clean(read_counts(saved(rds(r_frame(long())))))


def test_r_dates_are_dates_and_not_days():
    new_year_2020 = 18262.0
    dates = r_object([new_year_2020 + day for day in DAYS * 3], **{"class": r_object(["Date"])})
    listed = saved(rds(r_frame(sheet().drop(columns="months"), time=dates)), "sheet.rds")
    assert_clean(read_counts(wide(), listed, transplant_date="2020-01-01"))


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_from_elsewhere_is_read_by_its_names(engine):
    axes = {"month": MONTHS, "celltype": TYPES, "clone": BARCODES}
    xr.DataArray(BY_TIME.astype(np.int32), axes, name="reads").to_netcdf("y.nc", engine=engine)
    assert_clean(read_counts("y.nc"))


IN_MEMORY = {
    "wide": lambda: read_counts(wide(), sheet()),
    "wide with a barcode column": lambda: read_counts(wide().reset_index(), sheet().set_index("sample")),
    "nullable integers": lambda: read_counts(wide().astype("Int64"), sheet().astype("category")),
    "long": lambda: read_counts(long()),
    "series": lambda: read_counts(long().set_index(["barcode", "cell_type", "months"])["count"]),
    "DataArray": lambda: read_counts(dataset()["counts"].transpose("time", ...), time_unit="days"),
    "Dataset": lambda: read_counts(dataset()),
}


@pytest.mark.parametrize("form", IN_MEMORY)
def test_objects_in_memory_read_alike(form):
    assert_clean(IN_MEMORY[form]())


def test_bare_arrays_take_their_labels_from_options_or_a_sheet():
    labels = {"cell_types": TYPES, "times": MONTHS, "time_unit": "months"}
    assert_clean(read_counts(COUNTS, **labels), barcodes=list(range(6)))
    turned = read_counts(BY_TIME, dims=np.array(["time", "cell_type", "barcode"]), **labels)
    assert_clean(turned, barcodes=list(range(6)))
    assert_clean(read_counts(MATRIX, sheet()), barcodes=list("012345"))
    with refused("3 cell types but 0 labels"):
        read_counts(COUNTS)
    with refused("Gr at 1, barcode 0", "negative"):
        read_counts(-COUNTS, **labels)
