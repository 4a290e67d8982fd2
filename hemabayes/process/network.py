"""A model as the integer table from which both the moments and the simulator work."""

import numpy as np
from numpy.typing import ArrayLike

from hemabayes.errors import InputError, LimitError
from hemabayes.model.model import Model
from hemabayes.model.parameter import KINDS

SELF_RENEWAL, DIFFERENTIATION, PRODUCTION, DEATH, INITIAL = range(len(KINDS))

MAX_TIMES = 2000


def event_table(model: Model) -> np.ndarray:
    """A row for each parameter: its kind, source, and target or -1. Hidden compartments come first."""
    index = {name: k for k, name in enumerate(model.compartments)}
    rows = [(KINDS.index(p.kind), index[p.source], index.get(p.target or "", -1)) for p in model.parameters]
    return np.array(rows, np.int64)


def checked_days(days: ArrayLike) -> np.ndarray:
    try:
        values = np.atleast_1d(np.asarray(days, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all() or (values < 0).any():
        raise InputError(f"days is {days!r:.60}. Give days since transplant, zero or more, as [30, 60, 90].")
    if len(values) > MAX_TIMES:
        raise LimitError(f"days lists {len(values):,} times; the limit is {MAX_TIMES:,}. Give fewer.")
    return values
