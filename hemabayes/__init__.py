"""Rates and trees of blood formation from clonal barcoding experiments."""

from importlib import import_module
from typing import Any

from hemabayes.errors import HemabayesWarning, InputError
from hemabayes.version import __version__

# Loaded on first use, so that `import hemabayes` and `--help` wait for none of numba, PyMC or pyabc.
_HOMES = {
    "Model": "model.model",
    "load_model": "model.loading",
    "all_trees": "model.trees",
    "read_counts": "data.reading",
    "inspect_data": "data.inspection",
    "subset": "data.reshaping",
    "lump": "data.reshaping",
    "filter_reads": "data.reshaping",
    "moments": "process.moments",
    "simulate": "process.simulation",
    "fit_gmm": "inference.gmm.fitting",
    "cross_validate": "inference.gmm.validation",
    "sample_posterior": "inference.posterior.sampling",
    "select_tree": "inference.abc.selection",
    "compare_trees": "inference.comparison",
    "save": "inference.storage",
    "load": "inference.storage",
    "analyze": "analysis",
}
_MODULES = {"plots": "report.plots", "bayes": "inference.posterior"}

__all__ = ["HemabayesWarning", "InputError", "__version__"]
__all__ += [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"hemabayes.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"hemabayes.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'hemabayes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
