"""The columns that identify a barcode or an integration site."""

import re

import numpy as np
import pandas as pd

from hemabayes.data.columns import column_named, columns_like, find_column
from hemabayes.data.options import ReadOptions, as_list
from hemabayes.data.phrases import listing
from hemabayes.data.table import Column, Table
from hemabayes.errors import DataError, warn

_LEFTOVERS = (
    "other others rest remainder unmapped unmatched unassigned unaligned undetermined unknown ambiguous no_barcode "
    "no_match __no_feature __ambiguous __too_low_aQual __not_aligned __alignment_not_unique"
)


def barcode_columns(table: Table, options: ReadOptions) -> list[Column]:
    """The named barcode column; or chromosome, position and strand; or none."""
    if "barcode" in options.columns:
        return [column_named(table, name, "barcode") for name in as_list(options.columns["barcode"])]
    site = [found[0] for role in ("chromosome", "position", "strand") if (found := columns_like(table, role))]
    if columns_like(table, "chromosome") and columns_like(table, "position"):
        named = columns_like(table, "barcode")
        if len(named) != 1 or named[0].header.casefold() in ("id", "tag"):
            return site
    column = find_column(table, "barcode", options)
    return [column] if column else []


def read_barcodes(table: Table, columns: list[Column]) -> np.ndarray:
    """Each row's barcode as text, so that leading zeros survive. A site reads chr1:1234:+."""
    if (blank := columns[0].blanks()).any():
        raise DataError(
            f"{table.where(columns[0].first_row(blank))}: the row has no barcode. "
            "Fill it in, or remove the row if it is a total or a note."
        )
    barcodes = columns[0].texts()
    for column in columns[1:]:
        barcodes = barcodes + ":" + column.texts()
    return barcodes


def identity(barcodes: np.ndarray) -> np.ndarray:
    """Barcodes in a form to compare. Case means nothing in a DNA sequence."""
    joined = "".join(barcodes)
    if joined.isupper() or joined.islower() or not re.fullmatch("[ACGTNacgtn]+", joined):
        return barcodes
    return np.array([barcode.upper() for barcode in barcodes], object)


def first_repeat(keys: np.ndarray) -> tuple[int, int] | None:
    """The positions of the first key that occurs twice."""
    repeated = pd.Index(keys, dtype=keys.dtype).duplicated()
    if not repeated.any():
        return None
    second = int(np.argmax(repeated))
    return int(np.argmax(keys == keys[second])), second


def true_barcodes(barcodes: np.ndarray, name: str) -> np.ndarray:
    """Which rows are not a pipeline's bin of leftover reads. A bin would pass for a large clone in every cell type."""
    spellings = [spell(word) for word in _LEFTOVERS.split() for spell in (str, str.upper, str.capitalize)]
    bins = pd.Index(barcodes, dtype=barcodes.dtype).isin(spellings)
    if bins.any():
        warn(f"{name}: the counts of {listing(barcodes[bins])} are of no single barcode, and were left out.")
    return ~bins
