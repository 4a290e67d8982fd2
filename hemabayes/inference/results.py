"""What every result shares: its record of how it was made, and a read-only store of arrays."""

import html
import json
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from hemabayes.data.dataset import check_dataset, data_hash
from hemabayes.data.export import write_csv
from hemabayes.errors import warn
from hemabayes.files import PathLike, writing
from hemabayes.model.model import Model
from hemabayes.statistics.design import Design
from hemabayes.version import __version__

FORMAT_VERSION = 1

MISFIT_LEVEL = 0.01
"""A model is said to misfit where a test's p-value is below this."""

UNDETERMINED = "not identified"

_LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "numba", "pymc", "nutpie", "arviz", "pyabc")


@cache
def library_versions() -> dict[str, str]:
    installed = {name: metadata.version(name) for name in _LIBRARIES}
    return {"hemabayes": __version__, "python": platform.python_version(), **installed}


def provenance(
    kind: str,
    data: xr.Dataset,
    models: Sequence[Model],
    seed: int,
    options: Mapping[str, Any],
    warnings: Sequence[str],
    **details: Any,
) -> dict[str, Any]:
    """The attributes of a result, which netCDF can hold. Each of `warnings` is also issued."""
    for message in warnings:
        warn(message)
    record = {
        "models": [model.to_dict() for model in models],
        "options": dict(options),
        "seed": seed,
        "data_hash": data_hash(data),
        "versions": library_versions(),
        "display_time_unit": check_dataset(data).attrs["display_time_unit"],
        "warnings": list(warnings),
        **details,
    }
    text = json.dumps(record, default=lambda value: np.asarray(value).tolist())
    return {"hemabayes_kind": kind, "format_version": FORMAT_VERSION, "record": text}


def statistics_arrays(design: Design, observed: np.ndarray, band: np.ndarray) -> xr.Dataset:
    """Each statistic as observed, and the rows of `band`: as fitted, and the lower and upper ends about that."""
    table = design.describe().assign(observed=observed, fitted=band[0], lower=band[1], upper=band[2])
    columns = {name: ("statistic", np.asarray(column)) for name, column in table.items()}
    return xr.Dataset(columns, {"statistic": table.index.to_list()})


def statistics_table(arrays: xr.Dataset) -> pd.DataFrame:
    """What `statistics_arrays` stored."""
    names = ["kind", "cell_type", "other_type", "day", "observed", "fitted", "lower", "upper"]
    return arrays[names].to_dataframe().copy()


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """A result is one Dataset, whose attributes come from `provenance`. Its accessors return copies."""

    kind: ClassVar[str]
    _arrays: xr.Dataset

    @property
    def record(self) -> dict[str, Any]:
        """Models with their priors, options, seed, data hash and library versions."""
        return json.loads(self._arrays.attrs["record"])

    @property
    def seed(self) -> int:
        return self.record["seed"]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The caveats that were issued when this was made."""
        return tuple(self.record["warnings"])

    def to_dataset(self) -> xr.Dataset:
        """Everything that `save` writes."""
        return self._arrays.copy(deep=True)

    def to_dataframe(self) -> pd.DataFrame:
        raise NotImplementedError

    def to_csv(self, path: PathLike, overwrite: bool = False) -> None:
        """Write `to_dataframe`, safe to open in a spreadsheet."""
        write_csv(self.to_dataframe(), path, overwrite)

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write one netCDF file that `hemabayes.load` reads."""
        with writing(path, overwrite) as partial:
            self._arrays.to_netcdf(partial, engine="h5netcdf")

    def _headline(self) -> str:
        raise NotImplementedError

    def _shown(self) -> pd.DataFrame:
        return self.to_dataframe()

    def _series(self, name: str) -> pd.Series:
        return self._arrays[name].to_series().copy()

    def _frame(self, names: Sequence[str]) -> pd.DataFrame:
        return pd.DataFrame({name: self._series(name) for name in names})

    def text(self) -> str:
        """A sentence and a table, without the warnings."""
        return f"{self._headline()}\n{self._shown().to_string(float_format='{:.4g}'.format, na_rep='')}"

    def __repr__(self) -> str:
        return "\n".join([self.text(), *(f"Warning: {line}" for line in self.warnings)])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(line)}</li>" for line in self.warnings)
        table = self._shown().to_html(float_format="{:.4g}".format, na_rep="", border=0)
        return f"<div><p>{html.escape(self._headline())}</p>{table}<ul>{notes}</ul></div>"
