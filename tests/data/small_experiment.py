"""One small experiment, the ways to write it down, and what every one of them must read as."""

import re
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hemabayes.data.dataset import make_dataset
from hemabayes.errors import HemabayesWarning, InputError

BARCODES = ["0012", "012", "12", "3400", "5600", "7800"]
TYPES = ["Gr", "Mono", "T"]
MONTHS = [1, 4.5, 12]
DAYS = [30, 135, 360]
SAMPLES = [(f"Z1_{month}m_{kind}", kind, month) for kind in TYPES for month in MONTHS]
NAMES = [name for name, _, _ in SAMPLES]
MATRIX = np.array(
    [
        [246, 0, 31, 180, 7, 0, 0, 12, 90],
        [1452, 2210, 870, 990, 1800, 640, 3, 0, 410],
        [0, 15, 64, 0, 22, 71, 530, 480, 12345],
        [8, 0, 0, 11, 0, 5, 77, 61, 0],
        [39, 402, 118, 45, 350, 160, 0, 9, 26],
        [0, 1, 0, 2, 0, 0, 14, 0, 6],
    ]
)
COUNTS = MATRIX.reshape(6, 3, 3)


def dataset(counts=COUNTS, **settings):
    return make_dataset(counts.copy(), cell_types=TYPES, days=DAYS, barcodes=BARCODES, time_unit="months", **settings)


def wide():
    return pd.DataFrame(MATRIX.copy(), pd.Index(BARCODES, name="barcode"), NAMES)


def sheet():
    return pd.DataFrame(SAMPLES, columns=["sample", "cell_type", "months"])


def long(named=False):
    rows = [
        (barcode, *sample, count)
        for sample, counts in zip(SAMPLES, MATRIX.T, strict=True)
        for barcode, count in zip(BARCODES, counts, strict=True)
        if count
    ]
    table = pd.DataFrame(rows, columns=["barcode", "sample", "cell_type", "months", "count"])
    return table if named else table.drop(columns="sample")


def csv(frame, **settings):
    return frame.to_csv(**{"index": frame.index.name is not None, "lineterminator": "\n", **settings})


def saved(content, name="counts.csv"):
    """Write a table, text or bytes to the test's own folder."""
    content = csv(content) if isinstance(content, pd.DataFrame) else content
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def assert_clean(data, counts=COUNTS, barcodes=BARCODES):
    assert dict(data["counts"].sizes) == {"barcode": len(barcodes), "cell_type": 3, "time": 3}
    assert data["time"].values.tolist() == DAYS
    ordered = data.sel(barcode=barcodes, cell_type=TYPES)
    np.testing.assert_array_equal(ordered["counts"], counts)
    np.testing.assert_array_equal(ordered["sampled"], counts.any(axis=0))


def _in_order(pieces):
    return "(?s)" + ".*".join(map(re.escape, pieces))


def refused(*pieces, error=InputError):
    return pytest.raises(error, match=_in_order(pieces))


def warned(*pieces):
    return pytest.warns(HemabayesWarning, match=_in_order(pieces))


def r_object(value, **attributes):
    """R's XDR serialisation of text, numbers, or a list of objects that are already serialised."""
    if isinstance(value, dict):
        return r_object(list(value.values()), names=r_object(list(value)), **attributes)
    flat = value.ravel("F").tolist() if isinstance(value, np.ndarray) else value
    if isinstance(flat[0], bytes):
        kind, body = 19, b"".join(flat)
    elif isinstance(flat[0], str):
        kind, body = 16, b"".join(map(_r_text, flat))
    elif isinstance(flat[0], int):
        kind, body = 13, struct.pack(f">{len(flat)}i", *flat)
    else:
        kind, body = 14, struct.pack(f">{len(flat)}d", *flat)
    flags = kind | 512 * bool(attributes) | 256 * ("class" in attributes)
    return struct.pack(">2i", flags, len(flat)) + body + (_r_pairs(attributes) if attributes else b"")


def r_array(array, *labels):
    names = r_object([R_NULL if axis is None else r_object(list(map(str, axis))) for axis in labels])
    return r_object(array, dim=r_object(list(array.shape)), dimnames=names)


def r_frame(frame, **serialised):
    columns = {name: r_object(frame[name].tolist()) for name in frame} | serialised
    classes = r_object(["tbl_df", "tbl", "data.frame"])
    return r_object(columns, **{"class": classes, "row.names": r_object([R_NA, -len(frame)])})


def rds(content):
    return b"X\n" + struct.pack(">3i", 2, 0x40200, 0x20300) + content


def rda(**objects):
    return b"RDX2\n" + rds(_r_pairs(objects))


R_NULL = struct.pack(">i", 254)
R_NA = -(2**31)


def _r_text(text):
    return struct.pack(">2i", 9, len(text.encode())) + text.encode()


def _r_pairs(pairs):
    tagged = [struct.pack(">2i", 0x402, 1) + _r_text(name) + value for name, value in pairs.items()]
    return b"".join(tagged) + R_NULL
