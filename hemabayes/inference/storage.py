"""Saving any result or data set to one netCDF file, and loading it again."""

import io
import os
from typing import Any

import xarray as xr

from hemabayes.data.netcdf import SIGNATURES, load_dataset, save_dataset
from hemabayes.errors import InputError
from hemabayes.files import PathLike, as_path, writing
from hemabayes.inference.abc.result import TreeSelection
from hemabayes.inference.comparison import TreeComparison
from hemabayes.inference.compat import from_groups, is_inference, to_groups
from hemabayes.inference.gmm.result import GMMFit
from hemabayes.inference.gmm.validation import CrossValidation
from hemabayes.inference.posterior.evidence import Evidence
from hemabayes.inference.results import FORMAT_VERSION, Result
from hemabayes.text import read_bytes

_CLASSES = {one.kind: one for one in (GMMFit, CrossValidation, TreeSelection, Evidence, TreeComparison)}


def check_netcdf_name(path: PathLike) -> None:
    if (suffix := as_path(path).suffix.lower()) in (".csv", ".tsv", ".txt", ".xlsx"):
        raise InputError(
            f"{path} would hold netCDF, not {suffix}. End the name in .nc; for a table, use --csv or to_csv."
        )


def save(result: Any, path: PathLike, overwrite: bool = False) -> None:
    """Write a result, a posterior or a data set. An existing file is refused unless `overwrite` is true."""
    if isinstance(result, str | os.PathLike):
        raise InputError("The first argument is a path. Give the result first, as in save(result, 'result.nc').")
    check_netcdf_name(path)
    if isinstance(result, Result):
        result.save(path, overwrite)
    elif isinstance(result, xr.Dataset):
        save_dataset(result, path, overwrite)
    elif is_inference(result):
        root = xr.Dataset(attrs={**result.attrs, "hemabayes_kind": "posterior", "format_version": FORMAT_VERSION})
        with writing(path, overwrite) as partial:
            xr.DataTree.from_dict({"/": root, **to_groups(result)}).to_netcdf(partial, engine="h5netcdf")
    else:
        raise InputError(f"A {type(result).__name__} cannot be saved here. Give a result, a posterior or a data set.")


def load(path: PathLike) -> Any:
    """Read what `save` wrote. A posterior comes back as the installed ArviZ's own type."""
    raw = read_bytes(as_path(path))
    if not raw.startswith(SIGNATURES[0]):
        raise InputError(
            f"{path} was not written by hemabayes.save. Use read_counts for counts and load_model for models."
        )
    try:
        with xr.open_datatree(io.BytesIO(raw), engine="h5netcdf", decode_timedelta=False) as tree:
            kind = tree.attrs.get("hemabayes_kind")
            if kind in (None, "dataset") and not tree.children:
                return load_dataset(path)
            groups = {name: node.to_dataset().load().drop_encoding() for name, node in tree.subtree_with_keys}
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is a damaged netCDF file ({error}). Copy or write it again.") from error
    root = groups.pop(".")
    if root.attrs.get("format_version", 0) > FORMAT_VERSION or kind not in (None, "posterior", *_CLASSES):
        raise InputError(
            f"{path} was written by a later hemabayes, in a format that this one does not know. Upgrade hemabayes."
        )
    return _CLASSES[kind](root) if kind in _CLASSES else from_groups(groups, root.attrs)
