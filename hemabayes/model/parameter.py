"""One parameter of a model, and how it is written in a model file."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hemabayes.errors import ModelError, suggest
from hemabayes.model.priors import ARGUMENTS, SHARE_FAMILIES, Prior
from hemabayes.units import duration_in_days

KINDS = ("self_renewal", "differentiation", "production", "death", "initial")
_KEYS = ("value", "fixed", "range", "prior", "half_life", "half_life_range", "half_life_prior")
_LARGEST = 1e12

SHARE_SLACK = 1.5e-6
"""How far from 1 the initial shares may sum, which lets a third be written as 0.333333."""


@dataclass(frozen=True)
class Parameter:
    """A rate or an initial share. `prior` is None where the default applies."""

    kind: str
    source: str
    target: str | None = None
    value: float = math.nan
    fixed: bool = False
    prior: Prior | None = None

    @property
    def place(self) -> str:
        return self.source if self.target is None else f"{self.source}>{self.target}"

    @property
    def label(self) -> str:
        return f"{self.kind}[{self.place}]"

    def updated(self, entry: Any, where: str, days_per_unit: float) -> "Parameter":
        """This parameter with whatever a model-file entry (a number or a mapping) sets."""
        entry = keyed(entry, _KEYS, where) if isinstance(entry, Mapping) else {"value": entry}
        for group in (("value", "half_life"), ("range", "prior", "half_life_range", "half_life_prior")):
            given = [key for key in group if key in entry]
            if len(given) > 1:
                raise ModelError(f"{where}: both {given[0]} and {given[1]} are given. Keep one of them.")
        if self.kind != "death" and any(key.startswith("half_life") for key in entry):
            raise ModelError(f"{where}: only a death rate has a half-life. Use value, range or prior.")
        changes: dict[str, Any] = {}
        if "value" in entry:
            changes["value"] = number(entry["value"], where)
            if self.kind == "initial" and changes["value"] > 1:
                raise ModelError(f"{where}: {entry['value']} is above 1. Give a share, such as 0.1 for 10%.")
        if "half_life" in entry:
            changes["value"] = math.log(2) * days_per_unit / days(entry["half_life"], where)
        if prior := _prior(entry, where, days_per_unit, share=self.kind == "initial"):
            changes.update(prior=prior, fixed=False)
        if "fixed" in entry:
            changes["fixed"] = _truth(entry["fixed"], where)
        result = replace(self, **changes)
        if result.fixed and math.isnan(result.value):
            raise ModelError(f"{where}: it is fixed but has no value. Add one, as in {{value: 0.1, fixed: true}}.")
        return result

    def entry(self, days_per_unit: float) -> Any:
        """The model-file entry that reads back as this parameter."""
        entry: dict[str, Any] = {"value": self.value}
        if self.fixed:
            entry["fixed"] = True
        if self.prior is not None:
            named = {"distribution": self.prior.family}
            written = named | dict(zip(ARGUMENTS[self.prior.family], self.prior.arguments, strict=True))
            if self.prior.half_life_unit is None:
                entry["prior"] = written
            else:
                entry["half_life_prior"] = written | {"unit": f"{self.prior.half_life_unit * days_per_unit!r} days"}
        return entry if len(entry) > 1 else self.value


def keyed(entry: Any, allowed: Sequence[str], where: str) -> dict[str, Any]:
    """A mapping with its keys in their standard spelling. Unknown keys are refused."""
    if not isinstance(entry, Mapping):
        raise ModelError(
            f"{where}: found {_shown(entry)}. Write 'key: value' entries here, from: {', '.join(allowed)}."
        )
    result = {}
    for key, value in entry.items():
        standard = "_".join(str(key).lower().replace("-", " ").split())
        if standard not in allowed:
            raise ModelError(f"{where}: unknown key {_shown(key)}. {suggest(key, allowed)}")
        if standard in result:
            raise ModelError(f"{where}: {standard} is given twice. Keep one.")
        result[standard] = value
    return result


def number(entry: Any, where: str) -> float:
    try:
        value = math.nan if isinstance(entry, bool) else float(entry)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if math.isnan(value):
        remedy = "Write one with a decimal point, as 0.02 or 1e-6."
        if isinstance(entry, str) and re.fullmatch(r"[\d.]+\s*(hour|day|week|month|year)s?", entry.strip()):
            remedy = "For a half-life, use the key half_life; in a range of them, give both ends a unit."
        raise ModelError(f"{where}: {_shown(entry)} is not a number. {remedy}")
    if value < 0:
        raise ModelError(f"{where}: {entry} is negative. Give zero or more.")
    if value > _LARGEST:
        raise ModelError(f"{where}: {entry} is above the limit of {_LARGEST:g}. Give a smaller, finite number.")
    return value


def days(entry: Any, where: str) -> float:
    length = duration_in_days(entry) if isinstance(entry, str) else None
    if length is None or not 1e-6 < length < 1e9:
        raise ModelError(f"{where}: {_shown(entry)} is not a length of time. Give a number and a unit, as '5 days'.")
    return length


def _shown(entry: Any) -> str:
    return "nothing" if entry is None else repr(entry)[:60]


def _truth(entry: Any, where: str) -> bool:
    word = str(entry).strip().lower()
    if word not in ("true", "yes", "on", "false", "no", "off"):
        raise ModelError(f"{where}: fixed is {_shown(entry)}. Write true or false.")
    return word in ("true", "yes", "on")


def _prior(entry: Mapping[str, Any], where: str, days_per_unit: float, share: bool) -> Prior | None:
    if "range" in entry:
        lower, upper = _ordered([number(end, f"{where}.range") for end in _two(entry["range"], where)], where)
        if share and upper >= 1:
            raise ModelError(f"{where}: the range of a share must end below 1. Lower its upper end.")
        return Prior.between(lower, upper, share=share)
    if "half_life_range" in entry:
        short, long = _ordered([days(end, where) for end in _two(entry["half_life_range"], where)], where)
        return Prior.between(math.log(2) * days_per_unit / long, math.log(2) * days_per_unit / short)
    if "prior" in entry:
        return _named(entry["prior"], f"{where}.prior", share, None)
    if "half_life_prior" in entry:
        return _named(entry["half_life_prior"], f"{where}.half_life_prior", share, days_per_unit)
    return None


def _two(entry: Any, where: str) -> Any:
    if isinstance(entry, str | Mapping) or not hasattr(entry, "__len__") or len(entry) != 2:
        raise ModelError(f"{where}: the range is {_shown(entry)}. Give two ends, as [0.1, 0.4].")
    return entry


def _ordered(ends: Sequence[float], where: str) -> Sequence[float]:
    if not 0 < ends[0] < ends[1]:
        raise ModelError(f"{where}: a range needs 0 < lower < upper. Put the smaller end first, above zero.")
    return ends


def _named(entry: Any, where: str, share: bool, days_per_unit: float | None) -> Prior:
    families = SHARE_FAMILIES if share else [name for name in ARGUMENTS if name not in ("beta", "logitnormal")]
    given = {str(key).strip().lower(): value for key, value in entry.items()} if isinstance(entry, Mapping) else {}
    family = "".join(filter(str.isalpha, str(given.get("distribution", "")).lower()))
    if family not in families:
        raise ModelError(f"{where}: it needs the key distribution with a known name. {suggest(family, families)}")
    needed = [*ARGUMENTS[family], *([] if days_per_unit is None else ["unit"])]
    given = keyed(entry, ["distribution", *needed], where)
    if missing := [key for key in needed if key not in given]:
        raise ModelError(f"{where}: a {family} prior needs {' and '.join(missing)}. Add it.")
    values = {key: number(given[key], f"{where}.{key}") for key in ARGUMENTS[family]}
    for key, value in values.items():
        if value == 0 and (family, key) not in (("uniform", "lower"), ("normal", "mean")):
            raise ModelError(f"{where}: {key} is zero. Give a positive number.")
    if values.get("lower", 0) >= values.get("upper", math.inf):
        raise ModelError(f"{where}: lower is not below upper. Swap them.")
    if share and (values.get("upper", 0) > 1 or values.get("median", 0) >= 1):
        raise ModelError(f"{where}: a share cannot exceed 1. Keep the prior between 0 and 1.")
    unit = None if days_per_unit is None else days(given["unit"], f"{where}.unit") / days_per_unit
    prior = Prior(family, tuple(values.values()), unit)
    with np.errstate(all="ignore"):
        lower, upper = prior.range
        if not (1e-90 < lower <= upper < 1e90 and np.isfinite(prior.at_score([-6, 6])).all()):
            raise ModelError(f"{where}: its central 95% runs from {lower:.3g} to {upper:.3g}. Give a narrower prior.")
    return prior
