"""Random variates for the simulator's kernels, from a xoshiro256++ stream that is passed as a plain array.

Nearly every draw has new parameters, so set-up cost decides the speed. Counts with a mean below ten are
drawn by inversion, and the rest by Hörmann's transformed rejection (BTRS), which needs almost no set-up.
Its acceptance test is arranged not to cancel, and holds for counts up to 1e15. A Poisson count is a binomial
with the chance `RARE`, from which no float can tell it.
"""

import math

import numpy as np

from hemabayes.jit import inlined_kernel, inner_kernel, kernel_part
from hemabayes.process.elementary import exp_and_expm1, log_ratio

RARE = 2.0**-120

WORK_ROWS, WORK_MARGIN = 7, 8
"""`add_binomials` needs scratch space of this many rows, each longer by this much than its batch."""

_SMALL_MEAN = 10.0
_SMALL_MOST = 64
_BLOCK = 128
_STIRLING_ERRORS = np.array(
    [0.0, *(math.lgamma(x) - (x - 0.5) * math.log(x) + x - math.log(2 * math.pi) / 2 for x in range(1, 11))]
)


def new_stream(rng: np.random.Generator) -> np.ndarray:
    """The state of a stream seeded from `rng`."""
    return rng.bit_generator.random_raw(4) | np.uint64(1)


@inlined_kernel
def random_bits(stream: np.ndarray) -> np.uint64:
    a, b, c, d = stream[0], stream[1], stream[2], stream[3]
    total = a + d
    bits = (total << np.uint64(23) | total >> np.uint64(41)) + a
    c ^= a
    d ^= b
    stream[0], stream[1], stream[2] = a ^ d, b ^ c, c ^ b << np.uint64(17)
    stream[3] = d << np.uint64(45) | d >> np.uint64(19)
    return bits


@inlined_kernel
def uniform(stream: np.ndarray) -> float:
    """Strictly between 0 and 1."""
    return (np.int64(random_bits(stream) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined_kernel
def uniform_at(key: np.uint64, position: int) -> float:
    """One uniform of the SplitMix64 sequence that `key` starts. They can be drawn in any order."""
    bits = key + np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    bits = (bits ^ bits >> np.uint64(31)) >> np.uint64(12) | np.uint64(0x3FF << 52)
    return np.uint64(bits).view(np.float64) - (1 - 2.0**-53)


@inner_kernel
def gamma(stream: np.ndarray, shape: float) -> float:
    """Marsaglia and Tsang's method, for unit scale."""
    boost = 1.0
    if shape < 1:
        boost, shape = uniform(stream) ** (1 / shape), shape + 1
    d = shape - 1 / 3
    scale = 1 / math.sqrt(9 * d)
    while True:
        x, y = 2 * uniform(stream) - 1, 2 * uniform(stream) - 1
        radius = x * x + y * y
        if radius >= 1:
            continue
        normal = x * math.sqrt(-2 * math.log(radius) / radius)
        u, w, square = uniform(stream), normal * scale, normal * normal
        if w > -1 and (
            u < 1 - 0.0331 * square * square
            or math.log(u) < square / 2 + d * (3 * math.log1p(w) - w * (3 + w * (3 + w)))
        ):
            return boost * d * (1 + w) * (1 + w) * (1 + w)


@inlined_kernel
def _proposal(n: float, p: float, u: float, v: float) -> tuple[float, float, bool]:
    """From two uniforms: a count, a height under the hat there, and whether it is surely accepted."""
    spread = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    edge = 0.5 - abs(u - 0.5)
    count = np.floor((2 * a / edge + b) * (u - 0.5) + n * p + 0.5)
    height = v * (2.83 * b + 5.1) * spread * edge * edge / ((a + b * edge * edge) * b)
    return count, height, (edge >= 0.07) & (v * b <= 0.92 * b - 4.2)


@inlined_kernel
def _stirling_error(x: float) -> float:
    r = 1 / x
    series = r * (1 / 12 - r * r * (1 / 360 - r * r * (1 / 1260 - r * r * (1 / 1680))))
    listed = _STIRLING_ERRORS[np.uint32(np.int32(x if 0 < x < 10 else 10.0))]
    return listed if x < 10 else series


@inlined_kernel
def _accepts(n: float, p: float, k: float, height: float) -> bool:
    """Whether `height` is at most P(k) / P(mode)."""
    mode = np.floor((n + 1) * p)
    gap, odds, even = k - mode, (n - k + 1) * p, (k + 1) * (1 - p)
    logarithm = (
        gap * log_ratio(odds, even, odds - even)
        - (mode + 0.5) * log_ratio(k + 1, mode + 1, gap)
        - (n - mode + 0.5) * log_ratio(n - k + 1, n - mode + 1, -gap)
        + (_stirling_error(mode + 1) - _stirling_error(k + 1))
        + (_stirling_error(n - mode + 1) - _stirling_error(n - k + 1))
    )
    return (k >= 0) & (k <= n) & (log_ratio(height, 1.0, height - 1) <= logarithm)


@kernel_part
def _accepts_near_mode(n: float, p: float, k: float, mode: float, height: float) -> bool:
    """`_accepts` by a product, which is quicker for a single draw if it has few factors."""
    rise, fall, j = 1.0, 1.0, min(k, mode)
    for _ in range(int(abs(k - mode))):
        rise, fall, j = rise * ((n - j) * p), fall * ((j + 1) * (1 - p)), j + 1
    return 0 <= k <= n and (height * fall <= rise if k > mode else height * rise <= fall)


@inner_kernel
def successes(stream: np.ndarray, trials: float, chance: float) -> float:
    """One binomial count as a float, which holds whole numbers exactly up to 9e15."""
    p, count = min(chance, 1 - chance), 0.0
    if _SMALL_MEAN <= trials * p < math.inf:
        mode = np.floor((trials + 1) * p)
        while True:
            count, height, accepted = _proposal(trials, p, uniform(stream), uniform(stream))
            if not accepted and abs(count - mode) <= 16:
                accepted = _accepts_near_mode(trials, p, count, mode, height)
            elif not accepted:
                accepted = _accepts(trials, p, count, height)
            if accepted:
                break
    elif trials * p > 0:
        # Both sides of the comparison are multiplied by count!, which saves dividing.
        u, mass, odds = uniform(stream), math.exp(trials * math.log1p(-p)), p / (1 - p)
        while u > mass and count < min(trials, _SMALL_MOST):
            u, mass, count = (u - mass) * (count + 1), mass * ((trials - count) * odds), count + 1
    return count if chance <= 0.5 else trials - count


@inlined_kernel
def binomial(stream: np.ndarray, trials: int, chance: float) -> int:
    return min(int(successes(stream, float(trials), chance)), trials) if trials else 0


@inlined_kernel
def poisson(stream: np.ndarray, mean: float) -> int:
    return int(successes(stream, mean * (1 / RARE), RARE)) if mean > 0 else 0


@kernel_part
def _by_inversion(key: np.uint64, first: int, last: int, work: np.ndarray) -> None:
    """Put in row 6 of `work` the counts for rows 4 and 5. All step through their distributions together."""
    trials, odds, counts = work[4, first:last], work[5, first:last], work[6, first:last]
    left, mass, size = work[0], work[1], len(trials)
    for i in range(size):
        p = odds[i]
        left[i], mass[i] = uniform_at(key, first + i), exp_and_expm1(trials[i] * log_ratio(1 - p, 1.0, -p))[0]
        odds[i], counts[i] = p / (1 - p), 0.0
    for k in range(_SMALL_MOST):
        going, fraction = 0, 1 / (k + 1)
        for i in range(size):
            rest = left[i] - mass[i]
            further = (rest > 0) & (k < trials[i])
            left[i], mass[i] = rest, mass[i] * odds[i] * (trials[i] - k) * fraction
            counts[i] += 1.0 if further else 0.0
            going += further
        if not going:
            break


@inner_kernel
def add_binomials(
    stream: np.ndarray, trials: np.ndarray, chances: np.ndarray, out: np.ndarray, work: np.ndarray
) -> None:
    """Add a binomial count to each of `out`, several times as fast as one by one.

    A mispredicted branch costs more than all the arithmetic of a draw. So draws are sorted by method, each
    method runs without branches over its whole list, and those that it rejects form the next list.
    """
    places, ns, ps, small_places, small_ns, small_ps, counts = (
        work[0], work[1], work[2], work[3], work[4], work[5], work[6],
    )  # fmt: skip
    large = small = 0
    for i in range(len(out)):
        n, flipped = trials[i], chances[i] > 0.5
        p, a, b = 1 - chances[i] if flipped else chances[i], np.uintp(large), np.uintp(small)
        out[i] += np.int64(n * flipped)
        # A place is signed, since a count of failures is subtracted.
        places[a] = small_places[b] = (i + 0.5) * (1 - 2 * flipped)
        ns[a] = small_ns[b] = n
        ps[a] = small_ps[b] = p
        large += (n * p >= _SMALL_MEAN) & (n * p < math.inf)
        small += (n * p < _SMALL_MEAN) & (n * p > 0)
    while large:
        key, listed, large = random_bits(stream), large, 0
        for i in range((listed + WORK_MARGIN - 1) & -WORK_MARGIN):
            count, height, _ = _proposal(ns[i], ps[i], uniform_at(key, 2 * i), uniform_at(key, 2 * i + 1))
            counts[i] = count if _accepts(ns[i], ps[i], count, height) else -1.0
        for i in range(listed):
            place, count, a = places[i], counts[i], np.uintp(large)
            out[np.uintp(np.int64(abs(place)))] += np.int64(math.copysign(max(count, 0.0), place))
            places[a], ns[a], ps[a] = place, ns[i], ps[i]
            large += count < 0
    key = random_bits(stream)
    for first in range(0, small, _BLOCK):
        _by_inversion(key, first, min(first + _BLOCK, small), work)
    for i in range(small):
        out[np.uintp(np.int64(abs(small_places[i])))] += np.int64(math.copysign(counts[i], small_places[i]))
