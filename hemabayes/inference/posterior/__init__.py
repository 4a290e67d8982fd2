"""Posteriors by a synthetic likelihood, and what to do with them. Available as `hemabayes.bayes`."""

from importlib import import_module
from typing import Any

# Loaded on first use, since only some need PyMC.
_HOMES = {
    "build_model": "graph",
    "tree_evidence": "evidence",
    **dict.fromkeys(("summary", "sensitivity", "compare_with_gmm", "fitted_statistics", "record"), "tables"),
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'hemabayes.bayes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
