"""exp and log without branches or library calls, so that loops around them become vector instructions.

Both are good to about fifteen digits, for finite arguments in the ranges stated.
"""

import math

import numpy as np

from hemabayes.jit import inlined_kernel

_ROUNDER = 1.5 * 2.0**52
_ONE = int(np.float64(1).view(np.int64))
_LOG2 = math.log(2)
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, 0, -1))
_ATANH_SERIES = tuple(2 / k for k in range(21, 0, -2))


@inlined_kernel
def exp_and_expm1(x: float) -> tuple[float, float]:
    """exp(x) and exp(x) - 1, for x up to 700. Below -700 they are those of -700."""
    x = x if x > -700 else -700.0
    # Adding a huge number rounds to a whole one, and leaves that in the lowest bits.
    shifted = x * (1 / _LOG2) + _ROUNDER
    rest, series = x - (shifted - _ROUNDER) * _LOG2, 0.0
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    scale = np.int64((np.float64(shifted).view(np.int64) << 52) + _ONE).view(np.float64)
    return scale * series * rest + scale, scale * series * rest + (scale - 1)


@inlined_kernel
def log_ratio(top: float, bottom: float, excess: float) -> float:
    """log(top / bottom) for positive numbers. `excess` is top - bottom, which the caller may know better."""
    # The difference of two floats' bits is nearly the logarithm of their ratio.
    bits = np.float64(bottom).view(np.int64)
    power = (np.float64(top).view(np.int64) - bits + (1 << 51)) >> 52
    near = np.int64(bits + (power << 52)).view(np.float64)
    w, series = (top - near if power else excess) / (top + near), 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (w * w) + coefficient
    return np.int32(power) * _LOG2 + w * series
