"""PyTensor Ops around the kernels. Each takes a point and its tables, and returns a value and its derivatives."""

from functools import cache
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from hemabayes.inference.compat import gradient_method
from hemabayes.inference.objective import Objective, log_likelihood
from hemabayes.jit import callback, kernel, matrix, pack, vector
from hemabayes.model.transform import to_parameters

_INDEX, _NUMBERS, _CENTRE, _SPREAD, _PRIOR = range(5)


def density_tables(problem: Objective, centre: np.ndarray, spread: np.ndarray, *, prior: bool) -> np.ndarray:
    """What `density_op` needs to give the log likelihood, or posterior, at the scores `centre + spread @ point`."""
    return pack(float, problem.index, problem.numbers, centre, spread, [prior])


def _write_density(point_at: Any, size: int, tables_at: Any, length: int, out_at: Any) -> None:
    point, tables = numba.carray(point_at, size), numba.carray(tables_at, length)
    spread, prior, scores = matrix(tables, _SPREAD), vector(tables, _PRIOR)[0], vector(tables, _CENTRE).copy()
    for row in range(size):
        out_at[1 + row] = 0.0
        for column in range(size):
            scores[row] += spread[row, column] * point[column]
    index = vector(tables, _INDEX).astype(np.int64)
    out_at[0], gradient = log_likelihood(scores, index, vector(tables, _NUMBERS), size > 0)
    for row in range(size):
        out_at[0] -= 0.5 * prior * scores[row] ** 2
        for column in range(size):
            out_at[1 + column] += (gradient[row] - prior * scores[row]) * spread[row, column]


@cache
def _density() -> Any:
    # Called by address. Linked into the graph, the kernel would be optimised again in every process.
    floats = numba.types.CPointer(numba.float64)
    write = callback(_write_density, floats, numba.intp, floats, numba.intp, floats)

    @numba.njit
    def density(point: Any, tables: Any) -> Any:
        out = np.empty(len(point) + 1)
        write(point.ctypes, len(point), tables.ctypes, len(tables), out.ctypes)
        return np.asarray(out[0]), out[1:]

    return density


@kernel
def _parameters(point: np.ndarray, packed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, seeds = to_parameters(point, packed, len(point) > 0)
    return values, seeds[:, : len(point)].copy()


class _KernelOp(Op):
    __props__ = ("dimensions",)

    def __init__(self, dimensions: int) -> None:
        self.dimensions = dimensions

    @property
    def function(self) -> Any:
        return _parameters if self.dimensions else _density()

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * (self.dimensions + k)) for k in range(2)]
        return Apply(self, [pt.as_tensor_variable(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0], outputs[1][0] = self.function(*map(np.ascontiguousarray, inputs))


def _gradient(op: _KernelOp, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
    pull = cotangents[0] @ outputs[1] if op.dimensions else cotangents[0] * outputs[1]
    return [pull, grad_not_implemented(op, 1, inputs[1])]


setattr(_KernelOp, gradient_method(), _gradient)


# Registered without a cache key: PyTensor's cache would not notice that a kernel had changed.
@numba_funcify.register(_KernelOp)
def _for_numba(op: _KernelOp, **_: Any) -> Any:
    function = op.function

    @numba.njit
    def call(point: Any, tables: Any) -> Any:
        return function(np.ascontiguousarray(point), np.ascontiguousarray(tables))

    return call


density_op: Any = _KernelOp(0)
parameters_op: Any = _KernelOp(1)
