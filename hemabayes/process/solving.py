"""Kernels that solve the systems of `equations.py` exactly, with forward derivatives.

Beside each array of values goes one whose rows are the derivatives along the caller's `seeds`.
The sum of exponentials is quickest, but cancels where exponents nearly tie. It carries a bound on that
cancellation, and past `limit` gives way to scaling and squaring, which adds only positive terms.
"""

import math

import numpy as np

from hemabayes.jit import add_row, kernel, matrix, vector

SIZES, GROWTH, STATES, STARTS, OUTPUTS, SPANS, ENTRIES, FLOWS, SPREAD, SQUARES, PEERS = range(11)

SEARCH_LIMIT = 1e7
"""The cancellation that the engines accept: at worst, seven of sixteen digits."""


@kernel
def _coefficients(plan: np.ndarray, rates: np.ndarray, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parameters, then each state's exponent, then each compartment's net growth, then the number one."""
    count, compartments = vector(plan, SIZES)[0], vector(plan, SIZES)[1]
    states, growth = matrix(plan, STATES), matrix(plan, GROWTH)
    net = count + len(states)
    values, slopes = np.zeros(net + compartments + 1), np.zeros((net + compartments + 1, seeds.shape[1]))
    values[-1] = 1.0
    for k in range(count):
        values[k] = rates[k]
        add_row(slopes, k, 1.0, seeds, k)
    for k in range(len(growth)):
        values[net + growth[k, 1]] += growth[k, 2] * rates[growth[k, 0]]
        add_row(slopes, net + growth[k, 1], growth[k, 2], seeds, growth[k, 0])
    for state in range(len(states)):
        for side in range(2):
            if states[state, side] >= 0:
                values[count + state] += values[net + states[state, side]]
                add_row(slopes, count + state, 1.0, slopes, net + states[state, side])
    return values, slopes


@kernel
def _amplitudes(plan: np.ndarray, values: np.ndarray, slopes: np.ndarray, pace: float) -> tuple[np.ndarray, np.ndarray]:
    """The weight of each ancestor's exponential in each state, beside the sum of magnitudes behind it.

    `pace` is the least change of an exponent that matters over the times asked for.
    """
    spans = matrix(plan, SPANS)
    entries = matrix(plan, ENTRIES)
    spread = matrix(plan, SPREAD)
    starts = matrix(plan, STARTS)
    exponent, width = vector(plan, SIZES)[0], slopes.shape[1]
    weights, moves = np.zeros((len(entries), 2)), np.zeros((len(entries), width))
    for k in range(len(starts)):
        own, rate = spans[starts[k, 0] + 1, 0] - 1, starts[k, 1] % len(values)
        weights[own, 0] = weights[own, 1] = values[rate]
        add_row(moves, own, 1.0, slopes, rate)
    inverse, bound = np.empty(len(entries)), np.empty(len(entries))
    for entry in range(len(entries)):
        source, own_rate = values[exponent + entries[entry, 1]], values[exponent + entries[entry, 2]]
        inverse[entry] = 1.0 / (source - own_rate)
        # A derivative divides by each gap once more, and is allowed to lose two more digits.
        worse = 0.01 * (abs(source) + abs(own_rate) + pace) * abs(inverse[entry]) if width else 0.0
        bound[entry] = abs(inverse[entry]) * max(worse, 1.0)
    for state in range(len(spans) - 1):
        own = spans[state + 1, 0] - 1
        for link in range(spans[state, 1], spans[state + 1, 1]):
            rate = np.uintp(spread[link, 0])
            parent = np.uintp(spread[link, 1])
            child = np.uintp(spread[link, 2])
            factor = values[rate] * inverse[child]
            weights[child, 0] += factor * weights[parent, 0]
            weights[child, 1] += values[rate] * bound[child] * weights[parent, 1]
            if width:
                add_row(moves, child, factor, moves, parent)
                add_row(moves, child, weights[parent, 0] * inverse[child], slopes, rate)
        for entry in range(spans[state, 0], own):
            weights[own, 0] -= weights[entry, 0]
            weights[own, 1] += weights[entry, 1]
            if width:
                add_row(moves, entry, -weights[entry, 0] * inverse[entry], slopes, exponent + entries[entry, 1])
                add_row(moves, entry, weights[entry, 0] * inverse[entry], slopes, exponent + state)
                add_row(moves, own, -1.0, moves, entry)
    return weights, moves


@kernel
def _exponentials(plan: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """exp(exponent × time) for each state, in padded rows, from one exponential per compartment."""
    states, compartments = matrix(plan, STATES), vector(plan, SIZES)[1]
    net = vector(plan, SIZES)[0] + len(states)
    table = np.ones((len(states) + compartments + 1, (len(times) + 3) // 4 * 4))
    for k in range(compartments):
        for j in range(len(times)):
            table[len(states) + k, j] = math.exp(values[net + k] * times[j])
    for state in range(len(states)):
        first, second = len(states) + states[state, 0], len(states) + states[state, 1] % (compartments + 1)
        for j in range(table.shape[1]):
            table[state, j] = table[first, j] * table[second, j]
    return table


@kernel
def _by_exponentials(
    plan: np.ndarray,
    values: np.ndarray,
    slopes: np.ndarray,
    times: np.ndarray,
    limit: float,
    out: np.ndarray,
    rows: np.ndarray,
) -> bool:
    """Fill `out` and `rows`, or return False if too many digits would be lost."""
    outputs, spans, entries = vector(plan, OUTPUTS), matrix(plan, SPANS), matrix(plan, ENTRIES)
    exponent = vector(plan, SIZES)[0]
    weights, moves = _amplitudes(plan, values, slopes, 1 / times[-1])
    table = _exponentials(plan, values, times)
    sums = np.zeros((2 * len(outputs), table.shape[1]))
    for k in range(len(outputs)):
        for entry in range(spans[outputs[k], 0], spans[outputs[k] + 1, 0]):
            add_row(sums, 2 * k, weights[entry, 0], table, entries[entry, 1])
            add_row(sums, 2 * k + 1, weights[entry, 1], table, entries[entry, 1])
    peers = matrix(plan, PEERS)
    for k in range(len(outputs)):
        for j in range(len(times)):
            out[k * len(times) + j] = sums[2 * k, j]
            if not sums[2 * k + 1, j] ** 2 <= limit**2 * sums[2 * peers[k, 0], j] * sums[2 * peers[k, 1], j] < math.inf:
                return False
    if rows.shape[1]:
        for k in range(len(outputs)):
            for entry in range(spans[outputs[k], 0], spans[outputs[k] + 1, 0]):
                ancestor, weight = entries[entry, 1], weights[entry, 0]
                for j in range(len(times)):
                    add_row(rows, k * len(times) + j, table[ancestor, j], moves, entry)
                    add_row(
                        rows, k * len(times) + j, table[ancestor, j] * weight * times[j], slopes, exponent + ancestor
                    )
    return True


@kernel
def _multiply(
    links: np.ndarray, scale: float, left: np.ndarray, left_rows: np.ndarray, right: np.ndarray, right_rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A sparse product shaped like `right`. Each link names a left factor, a right factor and their sum."""
    out, rows = np.zeros(len(right)), np.zeros(right_rows.shape)
    for k in range(len(links)):
        a, b, c = links[k, 0], links[k, 1], links[k, 2]
        out[c] += scale * left[a] * right[b]
        add_row(rows, c, scale * left[a], right_rows, b)
        add_row(rows, c, scale * right[b], left_rows, a)
    return out, rows


@kernel
def _series(
    links: np.ndarray,
    exponents: np.ndarray,
    terms: int,
    step: float,
    values: np.ndarray,
    slopes: np.ndarray,
    start: np.ndarray,
    start_rows: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """exp(L × step) applied to `start`, by Horner's rule. `exponents` locates the diagonal of L."""
    out, rows = start, start_rows
    for order in range(terms, 0, -1):
        scale = step / order
        new, new_rows = _multiply(links, scale, values, slopes, out, rows)
        for k in range(len(start)):
            new[k] += start[k] + scale * values[exponents[k]] * out[k]
            add_row(new_rows, k, 1.0, start_rows, k)
            add_row(new_rows, k, scale * values[exponents[k]], rows, k)
            add_row(new_rows, k, scale * out[k], slopes, exponents[k])
        out, rows = new, new_rows
    return out, rows


@kernel
def _doublings(plan: np.ndarray, values: np.ndarray, slopes: np.ndarray, step: float, terms: int, count: int) -> list:
    """exp(L × step × 2^k) for k below `count`."""
    entries, spans, exponent = matrix(plan, ENTRIES), matrix(plan, SPANS), vector(plan, SIZES)[0]
    power, rows = np.zeros(len(entries)), np.zeros((len(entries), slopes.shape[1]))
    exponents = np.empty(len(entries), np.int64)
    for k in range(len(entries)):
        power[k], exponents[k] = entries[k, 1] == entries[k, 2], exponent + entries[k, 2]
    ladder = [_series(matrix(plan, SPREAD), exponents, terms, step, values, slopes, power, rows)]
    for level in range(1, count):
        power, rows = ladder[-1]
        power, rows = _multiply(matrix(plan, SQUARES), 1.0, power, rows, power, rows)
        # Squaring doubles the error of the diagonal, so that is taken afresh.
        time = step * 2.0**level
        for state in range(len(spans) - 1):
            own = spans[state + 1, 0] - 1
            power[own] = math.exp(values[exponent + state] * time)
            for k in range(rows.shape[1]):
                rows[own, k] = power[own] * time * slopes[exponent + state, k]
        ladder.append((power, rows))
    return ladder


@kernel
def _by_squaring(
    plan: np.ndarray, values: np.ndarray, slopes: np.ndarray, times: np.ndarray, out: np.ndarray, rows: np.ndarray
) -> None:
    outputs, starts, size = vector(plan, OUTPUTS), matrix(plan, STARTS), len(matrix(plan, STATES))
    exponents, fastest, longest = np.empty(size, np.int64), 1e-9, 0.0
    for state in range(size):
        exponents[state] = vector(plan, SIZES)[0] + state
        fastest = max(fastest, abs(values[exponents[state]]))
    for time in times:
        longest = max(longest, time)
    if not fastest * longest < 1e17:
        out[:] = math.nan
        return
    # With |exponent| × step at most 1/8, eleven terms beyond the longest path leave under 1e-17.
    step, terms = 2.0 ** math.floor(math.log2(0.125 / fastest)), vector(plan, SIZES)[2] + 11
    ladder = _doublings(plan, values, slopes, step, terms, int(math.log2(max(longest / step, 1.0))) + 1)
    now, state_values, state_rows = math.inf, np.zeros(0), np.zeros((0, 0))
    for j in range(len(times)):
        if times[j] < now:
            now, state_values, state_rows = 0.0, np.zeros(size), np.zeros((size, slopes.shape[1]))
            for k in range(len(starts)):
                state_values[starts[k, 0]] = values[starts[k, 1]]
                add_row(state_rows, starts[k, 0], 1.0, slopes, starts[k, 1] % len(values))
        steps = int((times[j] - now) / step)
        rest = times[j] - now - steps * step
        if rest:
            state_values, state_rows = _series(
                matrix(plan, FLOWS), exponents, terms, rest, values, slopes, state_values, state_rows
            )
        for level in range(len(ladder)):
            if steps >> level & 1:
                power, power_rows = ladder[level]
                state_values, state_rows = _multiply(
                    matrix(plan, ENTRIES), 1.0, power, power_rows, state_values, state_rows
                )
        now = times[j]
        for k in range(len(outputs)):
            out[k * len(times) + j] = state_values[outputs[k]]
            add_row(rows, k * len(times) + j, 1.0, state_rows, outputs[k])


@kernel
def solve(
    plan: np.ndarray, rates: np.ndarray, seeds: np.ndarray, times: np.ndarray, limit: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each output at each time, time running fastest."""
    values, slopes = _coefficients(plan, rates, seeds)
    size = len(vector(plan, OUTPUTS)) * len(times)
    out, rows = np.empty(size), np.zeros((size, seeds.shape[1]))
    if limit == 0 or not _by_exponentials(plan, values, slopes, times, limit, out, rows):
        _by_squaring(plan, values, slopes, times, out, rows)
    return out, rows


@kernel
def raw_moments(
    index: np.ndarray, times: np.ndarray, rates: np.ndarray, seeds: np.ndarray, limit: float
) -> tuple[np.ndarray, np.ndarray]:
    """E[X_a] for each sample of a `product_plan`, then E[X_a X_b] for each of its pairs."""
    size, direct, lagged = vector(index, 0)[0], matrix(index, 3), matrix(index, 4)
    now, now_rows = solve(vector(index, 1), rates, seeds, vector(times, 0), limit)
    out, rows = np.zeros(size), np.zeros((size, seeds.shape[1]))
    for k in range(len(direct)):
        out[direct[k, 1]] += now[direct[k, 0]]
        add_row(rows, direct[k, 1], 1.0, now_rows, direct[k, 0])
    if len(lagged):
        later, later_rows = solve(vector(index, 2), rates, seeds, vector(times, 1), limit)
        for k in range(len(lagged)):
            a, b, c = lagged[k, 0], lagged[k, 1], lagged[k, 2]
            out[c] += now[a] * later[b]
            add_row(rows, c, later[b], now_rows, a)
            add_row(rows, c, now[a], later_rows, b)
    return out, rows
