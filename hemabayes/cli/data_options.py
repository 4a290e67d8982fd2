"""The arguments shared by every command that reads counts."""

import argparse
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr


def comma_separated(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _amounts(text: str) -> float | dict[str, float]:
    try:
        if "=" not in text:
            return float(text)
        return {name.strip(): float(value) for name, _, value in (part.rpartition("=") for part in text.split(","))}
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither a number nor one for each cell type, as in Gr=2e4,T=5000"
        ) from None


def whole(text: str) -> int:
    try:
        if float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def _option(metavar: str, text: str, **settings: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": text, **settings}


def _several(metavar: str, text: str) -> dict[str, Any]:
    return _option(f"{metavar},...", text, type=comma_separated, action="extend")


_GROUPS = {
    "the experiment": {
        "samples": _option("SHEET", "sample sheet with each sample's name, cell type and time"),
        "time_unit": _option("UNIT", "days, weeks or months, for times written as bare numbers"),
        "transplant_date": _option("YYYY-MM-DD", "the day from which dates are counted"),
        "sample_size": _option("N", "marked cells in each sample: 5000, or Gr=2e4,T=5000", type=_amounts),
        "total": _option("N", "marked cells in circulation: 1e8, or Gr=3e8,T=1e8", type=_amounts),
        "marked_cells": _option("N", "marked cells that engrafted", type=whole),
        "count_kind": {"choices": ("cells", "reads", "proportions"), "help": "what the counts are"},
    },
    "choosing data": {
        "subject": _option("NAME", "the subject, or the element of an R list, to read"),
        "tissue": _several("NAME", "the tissues to read"),
        "cell_types": _several("TYPE", "the cell types to keep"),
        "exclude_times": _several("TIME", "times to leave out, as the file writes them or with a unit"),
        "replicates": {"choices": ("sum",), "help": "pool samples of the same cell type and time"},
        "min_reads": _option("N", "keep barcodes with N reads in some sample (default: keep all)", type=whole),
    },
    "unusual files": {
        "barcode_column": _several("NAME", "the columns that identify a barcode"),
        "sample_column": _option("NAME", "the column of sample names"),
        "cell_type_column": _option("NAME", "the column of cell types"),
        "time_column": _option("NAME", "the column of times or dates"),
        "count_column": _option("NAME", "the column of counts in a long table"),
        "subject_column": _option("NAME", "the column of subjects, or none"),
        "tissue_column": _option("NAME", "the column of tissues, or none"),
        "sample_size_column": _option("NAME", "the column of sample sizes, or none"),
        "total_column": _option("NAME", "the column of blood totals, or none"),
        "missing": {"choices": ("zero",), "help": "read empty and NA counts as zero"},
        "decimal": _option("MARK", "the decimal mark, . or , where 1.234 could be read two ways"),
        "encoding": _option("NAME", "the encoding of text that is not UTF-8, such as cp1250"),
        "worksheet": _option("NAME", "the worksheet or R object with the counts"),
        "samples_worksheet": _option("NAME", "the worksheet or R object with the sample sheet"),
        "times": _several("TIME", "the times of an array without labels"),
        "dims": _several("AXIS", "the order of an array's axes, as in time,cell_type,barcode"),
    },
}


def add_data_options(parser: argparse.ArgumentParser) -> None:
    """Add COUNTS, --samples and a flag for each option of `read_counts`."""
    parser.add_argument("counts", metavar="COUNTS", help="barcode counts: CSV, TSV, xlsx, netCDF, rds or rda")
    for title, options in _GROUPS.items():
        group = parser.add_argument_group(title)
        for name, settings in options.items():
            group.add_argument("--" + name.replace("_", "-"), **settings)


def read_data(args: argparse.Namespace) -> "xr.Dataset":
    """Read the data set that the parsed arguments describe."""
    from hemabayes.data.reading import read_counts

    options = {name: getattr(args, name) for group in _GROUPS.values() for name in group}
    return read_counts(args.counts, **options)
