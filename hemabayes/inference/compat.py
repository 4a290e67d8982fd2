"""Every difference between ArviZ 0.23 with PyMC 5 and ArviZ 1 with PyMC 6."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

Inference = Any
"""ArviZ's own result type: `InferenceData` before version 1, and `xarray.DataTree` since."""


def arviz() -> Any:
    with warnings.catch_warnings():
        # 0.23 announces version 1 on import.
        warnings.simplefilter("ignore", FutureWarning)
        import arviz

    return arviz


def samplers() -> tuple[Any, Any]:
    """PyMC and nutpie, imported after ArviZ so that its announcement stays silent."""
    arviz()
    import nutpie
    import pymc

    return pymc, nutpie


def from_groups(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]) -> Inference:
    if arviz().__version__.startswith("0."):
        return arviz().InferenceData(attrs=dict(attrs), **groups)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})


def to_groups(inference: Inference) -> dict[str, xr.Dataset]:
    if isinstance(inference, xr.DataTree):
        return {name: node.to_dataset() for name, node in inference.children.items()}
    return {name: inference[name] for name in inference.groups()}


def is_inference(value: object) -> bool:
    return isinstance(value, xr.DataTree) or type(value).__name__ == "InferenceData"


def low_rank_option() -> dict[str, Any]:
    """nutpie's argument for a mass matrix that follows correlations."""
    if "adaptation" in inspect.signature(samplers()[1].sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}


def gradient_method() -> str:
    """The name under which a PyTensor Op gives its gradient."""
    from pytensor.graph.op import Op

    return "pullback" if hasattr(Op, "pullback") else "L_op"
