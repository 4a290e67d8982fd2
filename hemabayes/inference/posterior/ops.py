"""PyTensor Ops around the kernels. Each returns its value and then its exact derivatives."""

from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from hemabayes.inference.compat import gradient_method
from hemabayes.inference.objective import log_likelihood
from hemabayes.jit import kernel
from hemabayes.model.transform import to_parameters


@kernel
def _likelihood(point: np.ndarray, index: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    density, gradient = log_likelihood(point, index, numbers, len(point) > 0)
    return np.asarray(density), gradient


@kernel
def _parameters(point: np.ndarray, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, seeds = to_parameters(point, packed, len(point) > 0)
    return values, seeds[:, : len(point)].copy()


class _KernelOp(Op):
    __props__ = ("dimensions",)

    def __init__(self, dimensions: int) -> None:
        self.dimensions = dimensions

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * (self.dimensions + k)) for k in range(2)]
        return Apply(self, [pt.as_tensor_variable(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        function = _parameters if self.dimensions else _likelihood
        outputs[0][0], outputs[1][0] = function(*map(np.ascontiguousarray, inputs))


def _gradient(op: _KernelOp, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
    pull = cotangents[0] @ outputs[1] if op.dimensions else cotangents[0] * outputs[1]
    return [pull, *(grad_not_implemented(op, k, table) for k, table in enumerate(inputs) if k)]


setattr(_KernelOp, gradient_method(), _gradient)


# Registered without a cache key: PyTensor's cache would not notice that a kernel had changed.
@numba_funcify.register(_KernelOp)
def _for_numba(op: _KernelOp, **_: Any) -> Any:
    @numba.njit
    def parameters(point: Any, packed: Any) -> Any:
        return _parameters(np.ascontiguousarray(point), np.ascontiguousarray(packed))

    @numba.njit
    def likelihood(point: Any, index: Any, numbers: Any) -> Any:
        return _likelihood(
            np.ascontiguousarray(point), np.ascontiguousarray(index), np.ascontiguousarray(numbers)
        )

    return parameters if op.dimensions else likelihood


likelihood_op, parameters_op = _KernelOp(0), _KernelOp(1)
