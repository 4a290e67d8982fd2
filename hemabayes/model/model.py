"""The validated, immutable model."""

import html
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import yaml

from hemabayes.errors import ModelError, require_kind, suggest
from hemabayes.model import defaults
from hemabayes.model.parameter import SHARE_SLACK, Parameter, days
from hemabayes.model.priors import Prior


@dataclass(frozen=True, repr=False)
class Model:
    """A branching process on an acyclic graph of compartments. Make one with `load_model` or `all_trees`.

    `hidden` lists parents before their children. Rates are events per cell per `time_unit`.
    """

    name: str
    time_unit: str
    hidden: tuple[str, ...]
    cell_types: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    description: str = ""

    @cached_property
    def days_per_unit(self) -> float:
        return days(self.time_unit, "time_unit")

    @property
    def compartments(self) -> tuple[str, ...]:
        return self.hidden + self.cell_types

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(parameter.label for parameter in self.parameters)

    @property
    def values(self) -> pd.Series:
        """What `simulate` and `moments` use, by label."""
        return pd.Series(self.vector(), index=list(self.labels), name="value")

    def vector(self) -> np.ndarray:
        return np.array([parameter.value for parameter in self.parameters])

    def parents(self, compartment: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(p.source for p in self.parameters if p.target == compartment))

    @property
    def roots(self) -> tuple[str, ...]:
        """The compartments that nothing feeds: the stem cells."""
        return tuple(name for name in self.hidden if not self.parents(name))

    def is_mature_death(self, parameter: Parameter) -> bool:
        return parameter.source in self.cell_types

    def default_kind(self, parameter: Parameter) -> str:
        """Whose defaults a rate takes: making a hidden cell is as slow as differentiation."""
        slow = parameter.kind == "production" and parameter.target in self.hidden
        return "differentiation" if slow else parameter.kind

    def prior_of(self, parameter: Parameter) -> Prior:
        """The prior of one rate taken alone; shares and unspecified differentiation have joint priors."""
        if parameter.prior is not None:
            return parameter.prior
        if self.is_mature_death(parameter):
            return Prior.between(parameter.value / 2, parameter.value * 2)
        return defaults.rate_prior(self.default_kind(parameter), self.days_per_unit)

    def with_values(self, values: Mapping[str, float] | pd.Series) -> "Model":
        """A copy with other values, by label. Other initial shares are rescaled to keep the sum at 1."""
        return self._updated({label: {"value": value} for label, value in labelled_entries("values", values)}, "values")

    def with_fixed(self, values: Mapping[str, float] | pd.Series) -> "Model":
        """A copy in which these parameters are held at these values by every engine."""
        return self._updated(
            {label: {"value": value, "fixed": True} for label, value in labelled_entries("fixed", values)}, "fixed"
        )

    def with_priors(self, priors: Mapping[str, Any]) -> "Model":
        """A copy with other priors: by label, a 95% range `(low, high)` or any model-file entry."""
        return self._updated(
            {label: prior_entry(label, prior) for label, prior in labelled_entries("priors", priors)}, "priors"
        )

    def renamed(self, name: str) -> "Model":
        return replace(self, name=str(name))

    def _updated(self, entries: Mapping[Any, Any], option: str) -> "Model":
        by_label = dict(zip(self.labels, self.parameters, strict=True))
        for label, entry in entries.items():
            if label not in by_label:
                raise ModelError(f"{option}: model {self.name} has no parameter {label}. {suggest(label, self.labels)}")
            by_label[label] = by_label[label].updated(entry, f"{option}, {label}", self.days_per_unit)
        shares = [p for p in by_label.values() if p.kind == "initial"]
        if abs(sum(p.value for p in shares) - 1) > SHARE_SLACK:
            others = [p for p in shares if p.label not in entries and not p.fixed]
            left = 1 - sum(p.value for p in shares if p not in others)
            if left < -SHARE_SLACK or not others:
                raise ModelError(f"{option}: the initial shares of {self.name} would not sum to 1. Change one of them.")
            before = sum(p.value for p in others)
            for p in others:
                by_label[p.label] = replace(p, value=max(left, 0.0) * (p.value / before if before else 1 / len(others)))
        return replace(self, parameters=tuple(by_label.values()))

    def to_dict(self) -> dict[str, Any]:
        """The model in the layout of a model file."""
        compartments: dict[str, dict[str, Any]] = {name: {} for name in self.compartments}
        for p in self.parameters:
            entry = p.entry(self.days_per_unit)
            if p.target is None:
                compartments[p.source][p.kind] = entry
            else:
                compartments[p.source].setdefault(p.kind, {})[p.target] = entry
        described = {"description": self.description} if self.description else {}
        return {"name": self.name, **described, "time_unit": self.time_unit, "compartments": compartments}

    def to_yaml(self) -> str:
        return yaml.safe_dump(self.to_dict(), sort_keys=False, default_flow_style=None, allow_unicode=True)

    def to_dataframe(self) -> pd.DataFrame:
        """Each parameter's value, and the central 95% of its prior."""
        from hemabayes.model.coordinates import prior_coordinates

        draws = prior_coordinates(self).prior_draws(20_000, np.random.default_rng(0))
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
        for k, p in enumerate(self.parameters):
            if not p.fixed and p.kind != "initial" and (p.prior or (p.kind != "differentiation" and p.value > 0)):
                lower[k], upper[k] = self.prior_of(p).range
        fixed = [p.fixed for p in self.parameters]
        columns = {"value": self.vector(), "fixed": fixed, "prior_lower": lower, "prior_upper": upper}
        return pd.DataFrame(columns, index=pd.Index(self.labels, name="parameter"))

    def outline(self) -> str:
        """The graph as text, one line for each hidden compartment."""
        lines = []
        for name in self.hidden:
            children = dict.fromkeys(p.target for p in self.parameters if p.source == name and p.target)
            lines.append(f"{name} → {', '.join(children) or 'nothing'}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {'; '.join(self.outline().splitlines())}>"

    def _repr_html_(self) -> str:
        heading = f"<b>{html.escape(self.name)}</b> (rates per {html.escape(self.time_unit)})"
        table = self.to_dataframe().to_html(float_format="{:.3g}".format)
        return f"{heading}<pre>{html.escape(self.outline())}</pre>{table}"


def labelled_entries(option: str, entries: Any) -> list[tuple[Any, Any]]:
    require_kind(option, entries, Mapping | pd.Series, "a dictionary by label, as {'death[Gr]': ...}")
    return list(entries.items())


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def prior_entry(label: str, prior: Any) -> Any:
    """The model-file entry for a prior given in Python."""
    if isinstance(prior, Mapping):
        return {"prior": prior} if "distribution" in prior else prior
    if isinstance(prior, tuple | list | np.ndarray):
        in_time = len(prior) > 0 and all(isinstance(end, str) and not _is_number(end) for end in prior)
        return {"half_life_range" if in_time else "range": prior}
    raise ModelError(
        f"priors, {label}: {prior!r} is not a prior. Give a range (low, high), a range of half-lives "
        "('2 days', '8 days'), or a mapping such as {'distribution': 'gamma', 'shape': 4, 'rate': 10}."
    )
