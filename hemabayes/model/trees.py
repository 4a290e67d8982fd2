"""Three-stage trees: stem cells, progenitors, and a partition of the mature types among them."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import xarray as xr

from hemabayes.errors import LimitError, ModelError
from hemabayes.model.building import build_model
from hemabayes.model.model import Model, labelled_entries, prior_entry

MAX_TYPES = 7


def all_trees(cell_types: Iterable[str] | xr.Dataset, *, priors: Mapping[str, Any] | None = None) -> list[Model]:
    """Every three-stage tree over these cell types, or those of a data set, fewest progenitors first.

    A tree is named by its groups, as "Gr+Mono|T". `priors` overrides those that all trees share: the
    death rates of the mature types, `self_renewal[HSC]` and `initial[HSC]`.
    """
    if isinstance(cell_types, xr.Dataset):
        cell_types = cell_types.get("cell_type", [])
    if isinstance(cell_types, xr.DataArray):
        cell_types = cell_types.values.tolist()
    types = [str(name).strip() for name in cell_types] if isinstance(cell_types, Iterable) else []
    if isinstance(cell_types, str) or not types or len(set(types)) < len(types):
        raise ModelError(f"cell_types is {cell_types!r}. Give a list of distinct names, as ['Gr', 'Mono', 'T'].")
    if len(types) > MAX_TYPES:
        raise LimitError(
            f"{len(types)} cell types have too many trees to list; the limit is {MAX_TYPES} types. "
            "Lump similar types, or name the models to compare."
        )
    shared = dict(labelled_entries("priors", priors or {}))
    deaths = {name: shared.pop(f"death[{name}]", None) for name in types}
    given = {
        name: {"death": {} if prior is None else prior_entry(f"death[{name}]", prior)} for name, prior in deaths.items()
    }
    # Death rates are resolved once, so that an unknown type is warned of once and not for every tree.
    resolved = _tree([types], given).to_dict()["compartments"]
    mature = {name: resolved[name] for name in types}
    return [_tree(groups, mature).with_priors(shared) for groups in sorted(_partitions(types), key=len)]


def tree_of(groups: Sequence[Sequence[str]]) -> Model:
    """The three-stage tree in which each group of cell types has one progenitor."""
    types = [name for group in groups for name in group]
    if len(set(types)) < len(types):
        raise ModelError(f"The tree {'|'.join(map('+'.join, groups))} names a cell type twice. Name each once.")
    return _tree(groups, {name: {"death": {}} for name in types})


def tree_named(name: str) -> Model:
    """The tree written as "Gr+Mono|T". A cell type with + or | in its name stands in brackets."""
    if "," in name:
        raise ModelError(f"The tree {name} has a comma. Join one progenitor's cell types with +, as in Gr+Mono|T.")
    groups: list[list[str]] = [[]]
    for bracketed, plain, mark in re.findall(r"\s*(?:\(([^()]*[+|][^()]*)\)\s*|([^+|]*))([+|])", f"{name}+"):
        groups[-1].append(bracketed or plain.strip())
        groups += [[]] if mark == "|" else []
    return tree_of(groups)


def _partitions(items: Sequence[str]) -> Iterator[list[list[str]]]:
    if not items:
        yield []
        return
    for groups in _partitions(items[:-1]):
        for k in range(len(groups)):
            yield [*groups[:k], [*groups[k], items[-1]], *groups[k + 1 :]]
        yield [*groups, [items[-1]]]


def _tree(groups: Sequence[Sequence[str]], mature: Mapping[str, Any]) -> Model:
    def unused(name: str) -> str:
        return unused(f"{name}'") if name in mature else name

    progenitors = {unused(f"P{k + 1}"): group for k, group in enumerate(groups)}
    stem = {"initial": 0.1, "self_renewal": 0.0285, "differentiation": dict.fromkeys(progenitors, 0.02 / len(groups))}
    compartments = {unused("HSC"): stem}
    for name, group in progenitors.items():
        compartments[name] = {"initial": 0.9 / len(groups), "death": 0.005, "production": dict.fromkeys(group, 20)}
    name = "|".join("+".join(f"({t})" if "+" in t or "|" in t else t for t in group) for group in groups)
    return build_model({"name": name, "time_unit": "5 days", "compartments": {**compartments, **mature}}, "cell types")
