"""R's .rds and .rda files: arrays, matrices and data frames, alone or in lists."""

import re
import warnings
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from hemabayes.data.limits import MAX_NESTING, check_limit
from hemabayes.data.phrases import listing
from hemabayes.data.table import cell_text
from hemabayes.errors import DataError, suggest

R_ORDER = ("time", "cell_type", "barcode")
RObject: TypeAlias = pd.DataFrame | xr.DataArray


def is_r_file(raw: bytes) -> bool:
    return re.match(rb"RD[AXB][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d+\r?\n", raw) is not None


def read_r_objects(raw: bytes, name: str) -> dict[str, RObject]:
    """Every table and three-dimensional array in the file, by its R name such as Y$ZH33."""
    import rdata

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = rdata.parser.parse_data(raw, extension=".rda" if raw.startswith(b"RD") else ".rds")
            classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates}
            # Files from before R 3.5 do not state their encoding.
            content = rdata.conversion.convert(parsed, classes, default_encoding=parsed.extra.encoding or "utf-8")
    # The parser lets damage surface as nearly any exception.
    except Exception as error:
        raise DataError(
            f"{name} is damaged, or holds an R object that cannot be read. "
            "In R, save a plain array or data frame with saveRDS."
        ) from error
    objects = dict(_walk(content, (), name))
    if not objects:
        raise DataError(f"{name} holds no array or data frame. In R, save the counts alone with saveRDS.")
    return objects


def choose_r_object(objects: dict[str, RObject], name: str, subject: Any, option: str) -> tuple[str, RObject, bool]:
    """The place and content of the object to read, and whether `subject`, from `option`, chose it."""
    wanted = str(subject).casefold()
    found = [key for key in objects if subject is not None and f"${key}".casefold().endswith(f"${wanted}")]
    if len(found) != 1 and len(objects) > 1:
        if subject is None or found:
            raise DataError(f"{name} holds {listing(found or objects)}. Choose one with {option}.")
        raise DataError(f"{name} holds no {subject!r}. {suggest(subject, objects)}")
    key = (found or list(objects))[0]
    return f"{name}, {key}" if key else name, objects[key], bool(found)


def _dates(days: np.ndarray, attributes: Any) -> np.ndarray:
    """R's dates as text. Left as numbers, they would pass for days since transplant."""
    dates = pd.to_datetime(np.ma.filled(np.ma.asarray(days, float), np.nan), unit="D")
    return np.array([cell_text(date) for date in dates])


def _walk(content: Any, path: tuple[str, ...], name: str) -> Iterator[tuple[str, RObject]]:
    check_limit(name, len(path), MAX_NESTING, "or more levels of lists")
    if isinstance(content, dict | list):
        for key, item in content.items() if isinstance(content, dict) else enumerate(content, start=1):
            yield from _walk(item, (*path, str(key)), name)
    elif isinstance(content, pd.DataFrame):
        yield "$".join(path), content
    elif isinstance(content, np.ndarray | xr.DataArray) and content.ndim in (2, 3):
        # R's integer NA arrives masked, and DataArray turns masked values into NaN.
        array = xr.DataArray(content)
        yield "$".join(path), array if array.ndim == 3 else pd.DataFrame(array.to_pandas()).rename_axis(None)
