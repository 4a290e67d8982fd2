import bz2
import gzip
import lzma
import unicodedata

import pytest
from small_experiment import COUNTS, assert_clean, csv, long, rds, refused, saved, sheet, warned, wide

from hemabayes.data.reading import read_counts
from hemabayes.text import read_text

HABITS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no final line end": str.rstrip,
    "semicolons": lambda text: text.replace(",", ";"),
    "aligned with spaces": lambda text: text.replace(",", "   "),
    "stray spaces": lambda text: text.replace(",", "\xa0 , "),
    "title": lambda text: "Barcodes of Z1, second run\n\n" + text,
    "export details": lambda text: "Exported,2020-01-01\nOperator,AB\n\n" + text,
    "comments": lambda text: "# pipeline 2.1\n" + text + "# end\n",
    "separator line": lambda text: "sep=,\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n", 2) + ",,,\n",
    "trailing separators": lambda text: text.replace("\n", ",\n"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


@pytest.mark.parametrize("habit", HABITS)
def test_habits_of_saving_change_nothing(habit):
    change = HABITS[habit]
    assert_clean(read_counts(saved(change(csv(wide()))), saved(change(csv(sheet())), "sheet.csv")))
    assert_clean(read_counts(saved(change(csv(long())))))


def test_decimal_commas():
    counts = saved(csv(wide() / 8, sep=";", decimal=","))
    assert_clean(read_counts(counts, saved(csv(sheet(), sep=";", decimal=","), "sheet.csv")), COUNTS / 8)


@pytest.mark.parametrize(("thousands", "decimal"), [(",", "."), (".", ",")])
def test_a_mark_that_could_be_thousands_or_decimals_is_not_guessed(thousands, decimal):
    counts = saved(csv(wide().map(lambda count: f"{count:,}".replace(",", thousands)), sep=";"))
    with refused("line 3, column Z1_1m_Gr", f"'1{thousands}452'", "--decimal"):
        read_counts(counts, sheet())
    assert_clean(read_counts(counts, sheet(), decimal=decimal))


@pytest.mark.parametrize("style", ["{:,.1f}".format, lambda count: f"{count:,}".replace(",", "\xa0")])
def test_thousands_marks_that_the_file_settles(style):
    assert_clean(read_counts(saved(wide().map(style)), sheet()))


def test_a_legacy_code_page_is_read_and_shown():
    with warned("Windows-1252", "'Monö'"):
        data = read_counts(saved(csv(long().replace("Mono", "Monö")).encode("cp1252")))
    assert data["cell_type"].values.tolist() == ["Gr", "Monö", "T"]


def test_a_named_code_page_is_used():
    data = read_counts(saved(csv(long().replace("Mono", "Моно")).encode("cp1251")), encoding="cp1251")
    assert data["cell_type"].values.tolist() == ["Gr", "Моно", "T"]


def test_a_mixture_of_encodings_is_refused():
    with refused("line 2", "other parts of the file"):
        read_text(saved("ö\n".encode() + "ö\n".encode("cp1252")))


def test_an_accent_stored_apart_is_the_same_letter():
    counts = saved(unicodedata.normalize("NFD", csv(wide()).replace("Z1", "Zoë")))
    assert_clean(read_counts(counts, saved(csv(sheet()).replace("Z1", "Zoë"), "sheet.csv")))


def test_plain_text_loses_its_mark_and_carriage_returns():
    assert read_text(saved("a: 1\r\nb: é\r".encode("utf-16"))) == "a: 1\nb: é\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"barcode,a,b\n", "a header but no rows"),
        (b"barcode\nAC\nGT\n", "only one column"),
        (bytes(range(256)), "not a text file"),
        (gzip.compress(csv(wide()).encode(), mtime=0)[:-20], "Check that it is complete"),
        (csv(wide()).replace("\n12,", '\n"12,').encode(), "line 4: a quotation mark"),
        (b"\xd0\xcf\x11\xe0" + bytes(50), "Save it as xlsx"),
        (b"PK\x03\x04 and no more", "not a readable xlsx"),
        (b"\x89HDF\r\n\x1a\n and no more", "damaged netCDF"),
        (rds(b"\0\0"), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files_are_named_with_the_cause(content, message):
    with refused("counts.csv", message):
        read_counts(saved(content), sheet())


@pytest.mark.parametrize(("path", "message"), [("absent.csv", "does not exist"), (".", "is a folder")])
def test_a_wrong_path_is_named(path, message):
    with refused(path, message):
        read_counts(path)
