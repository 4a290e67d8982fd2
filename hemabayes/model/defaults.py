"""What is assumed where a model says nothing. Rates here are per day; docs/models.md gives the reasons."""

import re

from hemabayes.model.priors import Prior

# Central 95% of each log-normal prior. Differentiation is a compartment's total over its destinations.
_RANGES = {
    "self_renewal": (0.001, 0.04),
    "differentiation": (0.0004, 0.04),
    "death": (0.0001, 0.1),
    "production": (0.2, 2000.0),
    "growth": (0.0001, 0.02),
    "unknown_death": (0.002, 0.8),
}

# The box that GMM searches.
_BOUNDS = {
    "self_renewal": (1e-6, 1.0),
    "differentiation": (1e-8, 1.0),
    "death": (1e-6, 2.0),
    "production": (1e-4, 1e6),
    "growth": (1e-6, 0.03),
}

STEM_SHARE = Prior("beta", (1.0, 3.0))

# Xu et al. hold these death rates, per 5 days, when they fit the macaque data.
_PAPER_DEATH = {"Gr": 0.8, "Mono": 0.3, "T": 0.04, "B": 0.08, "NK": 0.4, "GrMono": 0.6, "TB": 0.04}
_SPELLINGS = {
    "Gr": "gr g gran grans granulo granulocyte granulocytes neut neutro neutrophil neutrophils pmn cd15 cd66b",
    "Mono": "mono monos mo mon monocyte monocytes cd14",
    "T": "t tc tcell tcells tlymphocyte tlymphocytes cd3 cd4 cd8",
    "B": "b bc bcell bcells blymphocyte blymphocytes cd19 cd20",
    "NK": "nk nks nkcell nkcells naturalkiller naturalkillers naturalkillercells cd56 nk16 nk56",
    "GrMono": "grmono monogr",
    "TB": "tb bt",
}
_KNOWN = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings.split()}


def rate_prior(kind: str, days_per_unit: float) -> Prior:
    lower, upper = _RANGES[kind]
    return Prior.between(lower * days_per_unit, upper * days_per_unit)


def rate_bounds(kind: str, days_per_unit: float) -> tuple[float, float]:
    lower, upper = _BOUNDS[kind]
    return lower * days_per_unit, upper * days_per_unit


def published_death_rate(cell_type: str, days_per_unit: float) -> float | None:
    """The paper's death rate for a cell type in any usual spelling, subsets such as NK_56 included."""
    words = re.findall(r"[a-z0-9]+", cell_type.lower())
    if "non" in words:
        return None
    # A marker counts only as the whole name: in "CD3- CD56+" it may say what the cells are not.
    named = {_KNOWN[word] for word in words if word in _KNOWN and not word.startswith("cd")}
    whole = None if cell_type.rstrip().endswith("-") else _KNOWN.get("".join(words))
    name = whole or (named.pop() if len(named) == 1 else None)
    return None if name is None else _PAPER_DEATH[name] * (days_per_unit / 5)
