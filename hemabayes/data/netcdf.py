"""Saving a data set as netCDF, and loading it again."""

import io
import math

import xarray as xr

from hemabayes.data.dataset import check_dataset
from hemabayes.data.limits import MAX_ENTRIES, check_limit
from hemabayes.errors import DataError, InputError
from hemabayes.files import PathLike, writing
from hemabayes.text import read_bytes

FORMAT_VERSION = 1
SIGNATURES = (b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02")


def save_dataset(data: xr.Dataset, path: PathLike, overwrite: bool = False) -> None:
    """Write a data set to one netCDF file."""
    stored = check_dataset(data).drop_encoding()
    stored = stored.assign_attrs(hemabayes_kind="dataset", format_version=FORMAT_VERSION)
    with writing(path, overwrite) as partial:
        try:
            stored.to_netcdf(partial, engine="h5netcdf", encoding={"counts": {"zlib": True, "complevel": 1}})
        except (TypeError, ValueError) as error:
            raise DataError(f"{path} cannot be written: {error}. Remove what netCDF cannot hold.") from error


def load_dataset(path: PathLike) -> xr.Dataset:
    """Read a file that `save_dataset` wrote."""
    return check_dataset(parse_netcdf(read_bytes(path), str(path)))


def parse_netcdf(raw: bytes, name: str) -> xr.Dataset:
    """The content of a netCDF file, not yet checked as a data set."""
    if not raw.startswith(SIGNATURES):
        raise DataError(f"{name} is not a netCDF file. Use read_counts for tables.")
    engine = "scipy" if raw.startswith(b"CDF") else "h5netcdf"
    try:
        # The store gives shapes without reading values, which opening a Dataset would do for coordinates.
        with _store(raw, engine) as store:
            _check_format(dict(store.get_attrs()), name)
            for variable in store.ds.variables.values():
                check_limit(name, math.prod(variable.shape), MAX_ENTRIES, "entries in one variable")
        data = xr.load_dataset(io.BytesIO(raw), engine=engine, decode_timedelta=False)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, IndexError, TypeError, RuntimeError) as error:
        raise DataError(f"{name} is a damaged netCDF file ({error}). Copy or write it again.") from error
    for key in ("hemabayes_kind", "format_version"):
        data.attrs.pop(key, None)
    return data.drop_encoding()


def _store(raw: bytes, engine: str) -> xr.backends.H5NetCDFStore | xr.backends.ScipyDataStore:
    if engine == "scipy":
        return xr.backends.ScipyDataStore(io.BytesIO(raw))
    return xr.backends.H5NetCDFStore.open(io.BytesIO(raw), phony_dims="access")


def _check_format(attrs: dict, name: str) -> None:
    kind, version = attrs.get("hemabayes_kind"), attrs.get("format_version", FORMAT_VERSION)
    if kind not in (None, "dataset"):
        raise DataError(f"{name} holds a saved result ({kind}), not counts. Open it with hemabayes.load.")
    if kind is not None and version > FORMAT_VERSION:
        raise DataError(
            f"{name} has format version {version}, and this hemabayes reads up to {FORMAT_VERSION}. Upgrade hemabayes."
        )
