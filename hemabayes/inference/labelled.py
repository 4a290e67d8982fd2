"""Between rows of parameters and ArviZ's variables, which each have one labelled dimension."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from hemabayes.inference.derived import derived_quantities, split_label
from hemabayes.model.model import Model

Variables = dict[str, tuple[str, list[str], list[int]]]


def by_variable(labels: Sequence[str | None]) -> Variables:
    """Each variable's dimension, labels and columns. Columns without a label are left out."""
    variables: Variables = {}
    for column, label in enumerate(labels):
        if label is not None:
            name, place = split_label(label)
            _, places, columns = variables.setdefault(name, (f"{name}_label" if place else "", [], []))
            places.append(place)
            columns.append(column)
    return variables


def to_variables(model: Model, labels: Sequence[str | None], values: np.ndarray) -> xr.Dataset:
    """An ArviZ group, with the derived quantities, from values by chain, draw and label."""
    derived = derived_quantities(model, values)
    variables = by_variable([*labels, *derived])
    values = np.dstack([values, *derived.values()])
    group = xr.Dataset(coords={"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])})
    for name, (dim, places, columns) in variables.items():
        if dim:
            group = group.assign_coords({dim: places})
        group[name] = (
            (("chain", "draw", dim), values[..., columns]) if dim else (("chain", "draw"), values[..., columns[0]])
        )
    return group


def to_labels(group: xr.Dataset) -> dict[str, np.ndarray]:
    """Draws by chain for each label of a group."""
    draws = {}
    for name, variable in group.data_vars.items():
        values = variable.transpose("chain", "draw", ...)
        if values.ndim == 2:
            draws[str(name)] = values.values
        else:
            draws |= {
                f"{name}[{place}]": values.values[..., k] for k, place in enumerate(values[values.dims[2]].values)
            }
    return draws
