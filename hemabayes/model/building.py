"""Turning the contents of a model file into a Model."""

import math
from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from hemabayes.errors import LimitError, ModelError, suggest, warn
from hemabayes.model import defaults
from hemabayes.model.model import Model
from hemabayes.model.parameter import KINDS, SHARE_SLACK, Parameter, days, keyed

MAX_HIDDEN = 16
MAX_MATURE = 24
MAX_NAME = 80


def build_model(contents: Any, source: str, default_name: str = "model") -> Model:
    """Validate `contents`; `source` names where they came from in errors."""
    top = keyed(contents, ("name", "description", "time_unit", "compartments"), source)
    for key, example in (("time_unit", "time_unit: 5 days"), ("compartments", "a compartments: section")):
        if not top.get(key):
            raise ModelError(f"{source}: {key} is missing. Add {example}.")
    unit = days(top["time_unit"], f"{source}, time_unit")
    entries = _named_entries(top["compartments"], f"{source}, compartments")
    events = {name: keyed(entry, KINDS, f"{source}, compartments.{name}") for name, entry in entries.items()}
    mature = [name for name, keys in events.items() if set(keys) == {"death"}]
    _check_size(len(events) - len(mature), len(mature), source)
    parameters = [p for name in events for p in _parameters(name, events, f"{source}, compartments.{name}", unit)]
    hidden = _parents_first([name for name in events if name not in mature], parameters, source)
    order = {name: k for k, name in enumerate(hidden + mature)}
    parameters.sort(key=lambda p: (KINDS.index(p.kind), order[p.source], order.get(p.target or "", 0)))
    name = str(top.get("name") or default_name).strip()
    description = str(top.get("description") or "").strip()
    model = Model(name, top["time_unit"].strip(), tuple(hidden), tuple(mature), tuple(parameters), description)
    _check_connected(model, source)
    return _with_shares(replace(model, parameters=tuple(_with_value(model, p) for p in parameters)), source)


def _named_entries(entry: Any, where: str) -> dict[str, Any]:
    if not isinstance(entry, Mapping) or not entry:
        raise ModelError(f"{where}: expected names, each with its entry. Write them as {{Gr: 36, Mono: 15}}.")
    entries = {}
    for key, value in entry.items():
        name = str(key).strip()
        if not 0 < len(name) <= MAX_NAME or not name.isprintable():
            raise ModelError(f"{where}: {name[:MAX_NAME]!r} is no name. Use 1 to {MAX_NAME} printable characters.")
        if name in entries:
            raise ModelError(f"{where}: {name} is given twice. Keep one.")
        entries[name] = value
    return entries


def _check_size(hidden: int, mature: int, source: str) -> None:
    if hidden > MAX_HIDDEN or mature > MAX_MATURE:
        raise LimitError(
            f"{source}, compartments: the model is too large, with {hidden} hidden compartments and "
            f"{mature} mature types; the limits are {MAX_HIDDEN} and {MAX_MATURE}. "
            "Merge similar compartments."
        )


def _parameters(name: str, events: Mapping[str, Mapping[str, Any]], where: str, unit: float) -> list[Parameter]:
    if not events[name]:
        raise ModelError(f"{where}: it has no events. Give a mature type a death rate, as {{death: 0.1}}.")
    found = []
    for kind, entry in events[name].items():
        if kind not in ("differentiation", "production"):
            found.append(Parameter(kind, name).updated(entry, f"{where}.{kind}", unit))
            continue
        for target, rate in _named_entries(entry, f"{where}.{kind}").items():
            same_letters = [other for other in events if other.lower() == target.lower()]
            if target not in events and len(same_letters) != 1:
                raise ModelError(
                    f"{where}.{kind}: {target} is not a compartment. {suggest(target, events)} "
                    "Or add it to compartments."
                )
            child = target if target in events else same_letters[0]
            if any(p.kind == kind and p.target == child for p in found):
                raise ModelError(f"{where}.{kind}: {child} is given twice. Keep one.")
            found.append(Parameter(kind, name, child).updated(rate, f"{where}.{kind}.{target}", unit))
    return found


def _parents_first(hidden: list[str], parameters: list[Parameter], source: str) -> list[str]:
    parents = {name: [p.source for p in parameters if p.target == name] for name in hidden}
    try:
        TopologicalSorter(parents).prepare()
    except CycleError as error:
        raise ModelError(
            f"{source}, compartments: {' > '.join(error.args[1])} is a cycle. Remove one of those steps; "
            "a cell that copies itself takes self_renewal."
        ) from None
    # The file's order is kept wherever it is valid, so that a saved model reads back identical.
    ordered: list[str] = []
    while len(ordered) < len(hidden):
        ordered.append(next(n for n in hidden if n not in ordered and set(parents[n]) <= set(ordered)))
    return ordered


def _check_connected(model: Model, source: str) -> None:
    if not model.cell_types:
        raise ModelError(f"{source}, compartments: there is no mature type. Add a compartment that has only death.")
    starts = {p.source for p in model.parameters if p.kind == "initial"}
    if not starts:
        raise ModelError(f"{source}, compartments: no barcode starts anywhere. Give a hidden compartment initial: 1.")
    for name in model.compartments:
        if name not in starts and not model.parents(name):
            raise ModelError(
                f"{source}, compartments.{name}: nothing produces it and no barcode starts there. "
                "Name it under a parent's production or differentiation, or remove it."
            )
    if len(set(model.labels)) < len(model.labels):
        raise ModelError(f"{source}, compartments: names with '>' give two rates one label. Rename a compartment.")


def _with_value(model: Model, parameter: Parameter) -> Parameter:
    """Fill in a value that the file leaves out."""
    if not math.isnan(parameter.value):
        return parameter
    if parameter.prior is not None:
        return replace(parameter, value=parameter.prior.median)
    if parameter.kind == "initial":
        return parameter
    if not model.is_mature_death(parameter):
        return replace(parameter, value=model.prior_of(parameter).median)
    published = defaults.published_death_rate(parameter.source, model.days_per_unit)
    if published is not None:
        return replace(parameter, value=published)
    wide = defaults.rate_prior("unknown_death", model.days_per_unit)
    warn(
        f"No published death rate is known for cell type {parameter.source}, so it gets a wide prior "
        "(half-life 1 to 350 days) and GMM holds it at a half-life of 17 days. "
        f"Set a prior on {parameter.label} if you know better."
    )
    return replace(parameter, value=wide.median, prior=wide)


def _with_shares(model: Model, source: str) -> Model:
    shares = [p for p in model.parameters if p.kind == "initial"]
    unset = [p for p in shares if math.isnan(p.value)]
    given = math.fsum(p.value for p in shares if not math.isnan(p.value))
    if given > 1 + SHARE_SLACK or (not unset and given < 1 - SHARE_SLACK):
        listed = ", ".join(f"{p.source} {p.value:g}" for p in shares if not math.isnan(p.value))
        raise ModelError(f"{source}, initial: the shares ({listed}) sum to {given:.7g}. Make them sum to 1.")
    rest = max(1 - given, 0) / max(len(unset), 1)
    filled = (replace(p, value=rest) if math.isnan(p.value) else p for p in model.parameters)
    return replace(model, parameters=tuple(filled))
