"""The options of `read_counts`, checked once and passed to every reader."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

from hemabayes.data.dataset import COUNT_KINDS, DIMS
from hemabayes.data.phrases import flag
from hemabayes.errors import DataError, suggest
from hemabayes.units import DAYS_PER, unit_named

_CHOICES = {"replicates": ("sum",), "missing": ("zero",), "decimal": (".", ","), "count_kind": COUNT_KINDS}


@dataclass(frozen=True)
class ReadOptions:
    """See `read_counts` for the meaning of each. `columns` maps a role, such as "time", to a header."""

    columns: dict[str, Any]
    time_unit: str | None = None
    transplant_date: Any = None
    subject: Any = None
    tissue: Any = None
    cell_types: Any = None
    exclude_times: Any = None
    replicates: str | None = None
    missing: str | None = None
    decimal: str | None = None
    count_kind: str | None = None
    encoding: str | None = None
    times: Any = None
    dims: Any = None
    axis_order: tuple[str, ...] = DIMS

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any]) -> "ReadOptions":
        """Pick the options out of the arguments of `read_counts`."""
        given = {name: value for name, value in arguments.items() if value is not None}
        columns = {name.removesuffix("_column"): given[name] for name in given if name.endswith("_column")}
        return cls(columns, **{field.name: given[field.name] for field in fields(cls) if field.name in given})

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                raise DataError(f"{flag(name)} is {value!r}. Give {' or '.join(map(repr, choices))}.")
        if self.time_unit is not None:
            unit = unit_named(str(self.time_unit))
            if unit is None:
                raise DataError(f"--time-unit is {self.time_unit!r}. {suggest(self.time_unit, DAYS_PER)}")
            object.__setattr__(self, "time_unit", unit)


def as_list(value: Any) -> list[Any]:
    """An option that may be absent, one value or several, as a list."""
    if value is None:
        return []
    if hasattr(value, "ndim"):
        value = getattr(value, "values", value).tolist()
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
