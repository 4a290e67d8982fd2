import gzip

import h5netcdf
import numpy as np
import pandas as pd
import pytest
from small_experiment import long, r_frame, r_object, rds, refused, saved

from hemabayes.data.reading import read_counts
from hemabayes.errors import LimitError
from hemabayes.text import read_text


def test_a_file_beyond_the_limit_is_refused_by_its_size():
    with refused("larger than the limit of 10 bytes", error=LimitError):
        read_text(saved("x" * 11), max_bytes=10)


def test_a_file_that_unpacks_enormously_is_refused():
    with refused("500 times its size", error=LimitError):
        read_counts(saved(gzip.compress(b"0" * 2_000_000) * 100))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: saved("a," * 5001 + "\n" + "1," * 5001), "columns, beyond the limit of 5,000"),
        (lambda: saved("a" * 1_000_001), "characters on one line"),
        (lambda: np.broadcast_to(1, (10**8, 3, 3)), "entries, beyond the limit of 250,000,000"),
        (
            lambda: pd.DataFrame({"barcode": "a", "cell_type": "T", "days": range(5001), "count": 1}),
            "samples, beyond the limit of 5,000",
        ),
    ],
)
def test_oversized_input_is_refused(make, message):
    with refused(message, error=LimitError):
        read_counts(make())


def test_a_small_table_that_spans_a_huge_grid_is_refused_before_it_is_filled():
    places = np.arange(1000)
    table = pd.DataFrame({"barcode": places, "cell_type": places, "days": places, "count": 1})
    with refused("barcodes × cell types × times", error=LimitError):
        read_counts(table)


def test_a_netcdf_file_that_declares_a_huge_array_is_refused_unread():
    with h5netcdf.File("huge.nc", "w") as file:
        file.dimensions = {"barcode": 10**6, "cell_type": 1000, "time": 1000}
        file.create_variable("counts", tuple(file.dimensions), "i8", chunks=(10, 10, 10))
    with refused("entries in one variable", error=LimitError):
        read_counts("huge.nc")


def test_deeply_nested_r_lists_are_refused():
    content = r_frame(long())
    for _ in range(7):
        content = r_object([content])
    with refused("levels of lists", error=LimitError):
        read_counts(saved(rds(content)))
