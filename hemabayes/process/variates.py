"""Random variates for the simulator's kernels.

Nearly every draw has new parameters, so set-up cost decides the speed. These are Hörmann's transformed
rejection samplers, which need almost none, on a xoshiro256++ stream that is passed as a plain array.
Their acceptance tests are arranged not to cancel, and hold for counts up to 1e15.
"""

import math

import numpy as np

from hemabayes.jit import kernel

_SMALL_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(32)])
_RECIPROCALS = 1 / np.arange(1.0, 257.0)


def new_stream(rng: np.random.Generator) -> np.ndarray:
    """The state of a stream seeded from `rng`."""
    return rng.bit_generator.random_raw(4) | np.uint64(1)


@kernel
def uniform(stream: np.ndarray) -> float:
    """Strictly between 0 and 1."""
    a, b, c, d = stream[0], stream[1], stream[2], stream[3]
    total = a + d
    bits = (total << np.uint64(23) | total >> np.uint64(41)) + a
    c ^= a
    d ^= b
    stream[0], stream[1], stream[2] = a ^ d, b ^ c, c ^ b << np.uint64(17)
    stream[3] = d << np.uint64(45) | d >> np.uint64(19)
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def exponential(stream: np.ndarray) -> float:
    return -math.log(uniform(stream))


@kernel
def gamma(stream: np.ndarray, shape: float) -> float:
    """Marsaglia and Tsang's method, for unit scale."""
    boost = 1.0
    if shape < 1:
        boost, shape = uniform(stream) ** (1 / shape), shape + 1
    d = shape - 1 / 3
    while True:
        normal = math.sqrt(2 * exponential(stream)) * math.cos(2 * math.pi * uniform(stream))
        w = normal / math.sqrt(9 * d)
        if w > -1 and -exponential(stream) < normal**2 / 2 + d * (3 * math.log1p(w) - w * (3 + w * (3 + w))):
            return boost * d * (1 + w) ** 3


@kernel
def _log_poisson(k: float, mean: float) -> float:
    if k < len(_SMALL_LOG_FACTORIALS):
        return k * math.log(mean) - mean - _SMALL_LOG_FACTORIALS[int(k)]
    r = 1 / k
    stirling = r * (1 / 12 - r * r * (1 / 360 - r * r / 1260))
    return k * math.log1p((mean - k) * r) + (k - mean) - 0.5 * math.log(2 * math.pi * k) - stirling


@kernel
def poisson(stream: np.ndarray, mean: float) -> int:
    if not mean > 0:
        return 0
    if mean < 10:
        u, mass, count = uniform(stream), math.exp(-mean), 0
        while u > mass and count < 255:
            u -= mass
            mass *= mean * _RECIPROCALS[count]
            count += 1
        return count
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        k = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v * (b - 2) <= 0.9277 * (b - 2) - 3.6224:
            return int(k)
        if k < 0 or (edge < 0.013 and v > edge):
            continue
        if math.log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)) <= _log_poisson(k, mean):
            return int(k)


@kernel
def _binomial_ratio(n: float, p: float, k: float, mode: float) -> float:
    """P(k) / P(mode)."""
    if abs(k - mode) > 24:
        # A binomial is one of two Poisson counts, given their sum.
        kept, lost = n * p, n * (1 - p)
        at_mode = _log_poisson(mode, kept) + _log_poisson(n - mode, lost)
        return math.exp(_log_poisson(k, kept) + _log_poisson(n - k, lost) - at_mode)
    rise, fall, j, scale = 1.0, 1.0, min(k, mode), 1 / (mode * (1 - p))
    for _ in range(int(abs(k - mode))):
        rise *= (n - j) * (p * scale)
        j += 1
        fall *= j * ((1 - p) * scale)
    return rise / fall if k > mode else fall / rise


@kernel
def binomial(stream: np.ndarray, trials: int, chance: float) -> int:
    p, n = min(chance, 1 - chance), float(trials)
    count = 0
    if trials == 0 or not p > 0:
        pass
    elif n * p < 10:
        u, mass, odds = uniform(stream), math.exp(n * math.log1p(-p)), p / (1 - p)
        while u > mass and count < min(trials, 255):
            u -= mass
            mass *= odds * (n - count) * _RECIPROCALS[count]
            count += 1
    else:
        spread = math.sqrt(n * p * (1 - p))
        b = 1.15 + 2.53 * spread
        a = -0.0873 + 0.0248 * b + 0.01 * p
        while True:
            u, v = uniform(stream) - 0.5, uniform(stream)
            edge = 0.5 - abs(u)
            k = np.floor((2 * a / edge + b) * u + n * p + 0.5)
            if edge >= 0.07 and v * b <= 0.92 * b - 4.2:
                break
            height = v * (2.83 + 5.1 / b) * spread / (a / (edge * edge) + b)
            if 0 <= k <= n and height <= _binomial_ratio(n, p, k, np.floor((n + 1) * p)):
                break
        count = int(k)
    return count if chance <= 0.5 else trials - count
