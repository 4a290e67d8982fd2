"""Quantities in everyday units that follow from the rates."""

import math

import numpy as np

from hemabayes.model.model import Model

DERIVED = ("fate_probability", "half_life_days", "division_weeks")


def derived_quantities(model: Model, values: np.ndarray) -> dict[str, np.ndarray]:
    """By label, for parameters along the last axis of `values`.

    A fate probability is the share of a compartment's offspring, self-renewal apart, that is of one kind.
    """
    found: dict[str, np.ndarray] = {}
    rates = list(zip(model.parameters, np.moveaxis(values, -1, 0), strict=False))
    with np.errstate(divide="ignore", invalid="ignore"):
        for source in model.hidden:
            fates: dict[str, np.ndarray] = {}
            for p, rate in rates:
                if p.source == source and p.target is not None:
                    fates[p.place] = fates.get(p.place, 0) + rate
            if len(fates) > 1:
                found |= {f"fate_probability[{place}]": rate / sum(fates.values()) for place, rate in fates.items()}
        for kind, name, factor in (("death", "half_life_days", math.log(2)), ("self_renewal", "division_weeks", 1 / 7)):
            found |= {
                f"{name}[{p.source}]": factor * model.days_per_unit / rate
                for p, rate in rates
                if p.kind == kind and not (p.value == 0 and (p.fixed or model.is_mature_death(p)))
            }
    return found


def split_label(label: str) -> tuple[str, str]:
    """("death", "Gr") for death[Gr]."""
    kind, _, place = label.partition("[")
    return kind, place.removesuffix("]")


def is_share(label: str) -> bool:
    return split_label(label)[0] in ("initial", "fate_probability")
