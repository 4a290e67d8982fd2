"""How kernels are compiled, cached, and handed their tables."""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numba.extending
import numpy as np
from numba.core import cgutils, types
from numba.core.ccallback import CFunc

LANES = 4
"""Rows of derivatives are padded to a multiple of this, the width of one vector instruction."""

# An intrinsic is called without the first argument of its definition, which a type checker cannot know.
intrinsic: Any = numba.extending.intrinsic

_sources: dict[str, set[str]] = {}
# Compiled code holds only a callback's address, so the object that owns it is kept here.
_callbacks: list[Any] = []


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use and keep the result on disk, if there is anywhere to keep it."""
    return _compiled(function, {"contract"})


def reordering_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be taken in any order, so that they vectorise."""
    return _compiled(function, {"contract", "reassoc"})


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that creates and returns no array, and so need not count references to those it is given.

    Counting is atomic, and costs about as much as drawing a random variate.
    """
    return _compiled(function, {"contract"}, _nrt=False)


def inlined_kernel(function: Callable[..., Any]) -> Any:
    """An inner kernel that becomes part of its callers, whose loops can then vectorise."""
    return _compiled(function, {"contract"}, _nrt=False, forceinline=True)


def kernel_part(function: Callable[..., Any]) -> Any:
    """A piece that is compiled only within its caller. numba would optimise a callee again at each level."""
    return _compiled(function, {"contract"}, _nrt=False, inline="always")


def _compiled(function: Callable[..., Any], liberties: set[str], **special: Any) -> Any:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": liberties}
    options |= {"_nrt": True, "forceinline": False, "no_cfunc_wrapper": True, **special}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
    _watch_callees(compiled, function)
    return compiled


def callback(function: Callable[..., None], *arguments: Any) -> Any:
    """`function` compiled now, or taken from disk, as a C function of these numba types."""
    compiled = CFunc(function, (arguments, types.void), {}, {"error_model": "numpy"})
    with suppress(RuntimeError):
        compiled.enable_caching()
        _watch_callees(compiled, function)
    compiled.compile()
    _callbacks.append(compiled)
    return compiled.ctypes


def _watch_callees(compiled: Any, function: Callable[..., Any]) -> None:
    """numba watches only a kernel's own file, and would serve stale code after an edit to one it calls."""
    files = _sources.setdefault(function.__module__, {__file__, function.__code__.co_filename})
    for value in list(function.__globals__.values()):
        if numba.extending.is_jitted(value):
            files |= _sources.get(value.__module__, set())
    with suppress(AttributeError, OSError):
        stamps = tuple((stat.st_mtime, stat.st_size) for stat in map(os.stat, sorted(files)))
        compiled._cache._cache_file._source_stamp = stamps


def pack(dtype: type, *tables: Any) -> np.ndarray:
    """Join vectors and matrices in one flat array, from which `vector` and `matrix` take them by position.

    A problem of any structure is then two arrays, which cross into numba, PyTensor and worker processes
    cheaply and without compiling again.
    """
    arrays: list[np.ndarray] = [np.asarray(table, dtype) for table in tables]
    ends = 3 * len(arrays) + np.cumsum([array.size for array in arrays])
    header = [(end - a.size, len(a), a.shape[1] if a.ndim == 2 else 1) for a, end in zip(arrays, ends, strict=True)]
    return np.concatenate([np.asarray(header, dtype).ravel(), *(array.ravel() for array in arrays)])


@intrinsic
def matrix(_: Any, packed: Any, position: Any) -> Any:
    """A view of one packed matrix, valid while `packed` lives."""
    return _view(packed, 2)


@intrinsic
def vector(_: Any, packed: Any, position: Any) -> Any:
    """A view of one packed vector, valid while `packed` lives."""
    return _view(packed, 1)


def _view(packed: Any, dimensions: int) -> Any:
    # Slicing and reshaping count references atomically, which is slow beside kernels of microseconds.
    result = types.Array(packed.dtype, dimensions, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(packed)(context, builder, arguments[0]).data
        number = lambda value: context.get_constant(types.intp, value)  # noqa: E731
        header = builder.gep(data, [builder.mul(arguments[1], number(3))])
        start, rows, columns = (
            context.cast(builder, builder.load(builder.gep(header, [number(k)])), packed.dtype, types.intp)
            for k in range(3)
        )
        size = number(packed.dtype.bitwidth // 8)
        shape, strides = ([rows], [size]) if dimensions == 1 else ([rows, columns], [builder.mul(columns, size), size])
        view = context.make_array(result)(context, builder)
        context.populate_array(
            view, data=builder.gep(data, [start]), shape=shape, strides=strides, itemsize=size, meminfo=None
        )
        return view._getvalue()

    return result(packed, types.intp), generate


@intrinsic
def add_row(_: Any, target: Any, row: Any, factor: Any, source: Any, source_row: Any) -> Any:
    """`target[row] += factor * source[source_row]` for C-ordered matrices of equal, padded width.

    On rows this short, the checks around LLVM's own vectorised loop cost more than the arithmetic.
    """
    from llvmlite import ir

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = ir.VectorType(ir.DoubleType(), LANES)
        into = context.make_array(target)(context, builder, arguments[0])
        out_of = context.make_array(source)(context, builder, arguments[3])
        width = builder.extract_value(into.shape, 1)
        first, second = (
            builder.bitcast(builder.gep(array.data, [builder.mul(index, width)]), lanes.as_pointer())
            for array, index in ((into, arguments[1]), (out_of, arguments[4]))
        )
        spread = ir.Constant(lanes, ir.Undefined)
        for lane in range(LANES):
            spread = builder.insert_element(spread, arguments[2], ir.IntType(32)(lane))
        with cgutils.for_range(builder, builder.udiv(width, width.type(LANES))) as loop:
            place = builder.gep(first, [loop.index])
            term = builder.fmul(spread, builder.load(builder.gep(second, [loop.index]), align=8), flags=["contract"])
            builder.store(builder.fadd(builder.load(place, align=8), term, flags=["contract"]), place, align=8)
        return context.get_dummy_value()

    if not all(array.ndim == 2 and array.layout == "C" and array.dtype == types.float64 for array in (target, source)):
        return None
    return types.none(target, types.intp, types.float64, source, types.intp), generate


def padded(columns: int) -> int:
    """The width of a row that holds `columns` derivatives."""
    return -(-columns // LANES) * LANES
