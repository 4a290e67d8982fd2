"""The simulator's kernel: Gillespie's algorithm on hidden compartments, then mature counts given that path.

Mature cells feed nothing back. Given the hidden path, the count at the next sampling time is a binomial
(survivors) plus a Poisson whose mean is the integral of production × survival.
"""

import math

import numpy as np

from hemabayes.jit import inlined_kernel, inner_kernel, kernel, kernel_part
from hemabayes.process.crowds import BIRTH, LOSS, MATURING, leap, step_length
from hemabayes.process.elementary import exp_and_expm1
from hemabayes.process.network import INITIAL, PRODUCTION, SELF_RENEWAL
from hemabayes.process.variates import RARE, WORK_MARGIN, WORK_ROWS, add_binomials, uniform

CROWD = 1000
"""A clone's hidden compartment takes aggregate steps from this many cells."""

MAX_CELLS = 1e18
"""The most cells of one type, over all barcodes, that a 64-bit count is trusted with."""

MAX_CLONE = 1e15

DONE, TOO_MANY_CELLS, TOO_MANY_EVENTS = range(3)


# Columns of `menu`. Its rows are the simulated events, then each hidden compartment's arrivals from crowds.
_RATE, _SOURCE, _CHANGE, _TARGET = range(4)

# Rows of `notes`. A note changes a clone's production by a multiple of a row of `effects`, from some time on.
_CLONE, _EFFECT, _WEIGHT, _REMAINING, _SCRATCH = range(5)
_NOTES = 512


@kernel_part
def _tabulate(
    events: np.ndarray, rates: np.ndarray, own: np.ndarray, feeds: np.ndarray, deaths: np.ndarray,
    shares: np.ndarray, menu: np.ndarray, effects: np.ndarray,
) -> int:  # fmt: skip
    """Fill the tables, and return the number of simulated events.

    By mature type, `effects` holds the production of each hidden compartment, then its differentiation, then
    the change in production that each row of `menu` brings.
    """
    hidden, count = len(own), 0
    for k in range(len(events)):
        kind, h, target, rate = events[k, 0], events[k, 1], events[k, 2], rates[k]
        if target >= hidden:
            effects[target - hidden, h if kind == PRODUCTION else hidden + h] += rate
        elif target >= 0:
            feeds[h, target] += rate
        if kind == INITIAL:
            shares[h] = rate
        elif h >= hidden:
            deaths[h - hidden] = rate
        elif not (kind == PRODUCTION and target >= hidden):
            change = 1 if kind == SELF_RENEWAL else 0 if kind == PRODUCTION else -1
            own[h, BIRTH if change > 0 else LOSS] += abs(change) * rate
            own[h, MATURING] += rate if target >= hidden else 0.0
            menu[count, _RATE], menu[count, _SOURCE], menu[count, _CHANGE] = rate, h, change
            # An event with no hidden target adds its cell to a spare count, which saves a branch.
            menu[count, _TARGET] = target if 0 <= target < hidden else 2 * hidden + max(target - hidden + 1, 0)
            count += 1
    for h in range(hidden):
        menu[count + h, _RATE], menu[count + h, _SOURCE], menu[count + h, _TARGET] = 1.0, hidden + h, h
    for m in range(len(effects)):
        for k in range(count + hidden):
            target = int(menu[k, _TARGET])
            gain = effects[m, target] if target < hidden else 0.0
            effects[m, 2 * hidden + k] = gain + menu[k, _CHANGE] * effects[m, int(menu[k, _SOURCE])]
    return count


@inlined_kernel
def _lifetime(death: float, duration: float) -> float:
    """The integral of survival over `duration`."""
    death = max(death, 1e-100)
    return exp_and_expm1(-death * duration)[1] * (-1 / death)


@inlined_kernel
def _note(notes: np.ndarray, noted: int, clone: int, effect: int, weight: float, remaining: float) -> int:
    k = np.uintp(noted)
    notes[_CLONE, k] = clone
    notes[_EFFECT, k] = effect
    notes[_WEIGHT, k] = weight
    notes[_REMAINING, k] = remaining
    return noted + 1


@inner_kernel
def _credit(notes: np.ndarray, noted: int, effects: np.ndarray, deaths: np.ndarray, means: np.ndarray) -> None:
    """Add what the notes change to the Poisson means. In bulk, their exponentials vectorise."""
    weights, remaining, output = notes[_WEIGHT], notes[_REMAINING], notes[_SCRATCH]
    for m in range(len(deaths)):
        death = deaths[m]
        for k in range(noted):
            output[k] = weights[k] * _lifetime(death, remaining[k])
        for k in range(noted):
            clone, effect = np.uintp(np.int64(notes[_CLONE, k])), np.uintp(np.int64(notes[_EFFECT, k]))
            means[m, clone] += effects[m, effect] * output[k]


@kernel_part
def _move_crowds(
    stream: np.ndarray, own: np.ndarray, feeds: np.ndarray, counts: np.ndarray, crowds: np.ndarray,
    crowd: int, step: float, remaining: float, notes: np.ndarray, noted: int, clone: int,
) -> int:  # fmt: skip
    """Move crowds out of `counts` and through one step, and set the rates at which they feed the rest."""
    hidden = len(own)
    for h in range(hidden):
        inflow = counts[hidden + h]
        if counts[h] >= crowd or inflow * step >= crowd:
            crowds[h], average = leap(stream, counts[h], own[h, BIRTH], own[h, LOSS], inflow, step)
            for child in range(h + 1, hidden):
                counts[hidden + child] += feeds[h, child] * average
            noted = _note(notes, noted, clone, h, average - counts[h], remaining)
            noted = _note(notes, noted, clone, h, crowds[h] - average, remaining - step)
            if own[h, MATURING]:
                noted = _note(notes, noted, clone, hidden + h, average, remaining)
                noted = _note(notes, noted, clone, hidden + h, -average, remaining - step)
            counts[h] = counts[hidden + h] = 0.0
    return noted


@kernel_part
def _total_rate(menu: np.ndarray, listed: int, counts: np.ndarray) -> float:
    total = 0.0
    for k in range(listed):
        total += menu[k, _RATE] * counts[np.uintp(np.int64(menu[k, _SOURCE]))]
    return total


@kernel_part
def _fire(menu: np.ndarray, listed: int, counts: np.ndarray, threshold: float) -> tuple[int, int, float]:
    """Carry out the event at `threshold` of the cumulative rate. Returns it, its target and the top count."""
    total, event = 0.0, 0
    for k in range(listed - 1):
        total += menu[k, _RATE] * counts[np.uintp(np.int64(menu[k, _SOURCE]))]
        event += total <= threshold
    source, target = np.int64(menu[event, _SOURCE]), np.int64(menu[event, _TARGET])
    counts[np.uintp(source)] += menu[event, _CHANGE]
    counts[np.uintp(target)] += 1
    return event, int(target), max(counts[np.uintp(source)], counts[np.uintp(target)])


@inner_kernel
def _advance(
    stream: np.ndarray, own: np.ndarray, feeds: np.ndarray, deaths: np.ndarray, menu: np.ndarray,
    effects: np.ndarray, crowd: int, budget: float, start: float, end: float, clones: np.ndarray,
    due: np.ndarray, scratch: np.ndarray, notes: np.ndarray, means: np.ndarray, direct: np.ndarray,
) -> tuple[int, float]:  # fmt: skip
    """Take every clone from `start` to `end`; returns the status and the budget left.

    A clone's next event is `due` at a time that, if it is before the present, is still to be drawn. `direct`
    gains the mature cells that arise by differentiation and live until `end`.
    """
    # `counts` holds the hidden cells, then the rates of arrivals from crowds, then the spare counts.
    hidden, counts, crowds, noted = len(own), scratch[0], scratch[1], np.int64(0)
    for clone in range(len(due)):
        now, event = start, due[clone]
        if event >= end:
            continue
        for h in range(hidden):
            counts[h] = clones[h, clone]
        while now < end:
            largest = 0.0
            for h in range(hidden):
                largest, crowds[h], counts[hidden + h] = max(largest, counts[h]), 0.0, 0.0
            if largest > MAX_CLONE:
                return TOO_MANY_CELLS, budget
            stop, crowded, listed = end, largest >= crowd, len(menu) - hidden
            if crowded:
                step = step_length(counts, own, feeds, deaths, crowd, end - now)
                stop, event, listed = end if step >= end - now else now + step, -1.0, len(menu)
                noted = _move_crowds(stream, own, feeds, counts, crowds, crowd, step, end - now, notes, noted, clone)
                budget -= 4
            while budget > 0:
                if noted >= _NOTES:
                    _credit(notes, noted, effects, deaths, means)
                    noted = np.int64(0)
                if largest >= crowd and not crowded:
                    break
                total = _total_rate(menu, listed, counts)
                if event < now:
                    event = now - math.log(uniform(stream)) / total if total else math.inf
                if event >= stop:
                    now = stop
                    break
                now, event, budget = event, -1.0, budget - 1
                fired, target, largest = _fire(menu, listed, counts, uniform(stream) * total)
                noted = _note(notes, noted, clone, 2 * hidden + fired, 1.0, end - now)
                counts[2 * hidden] = 0.0
                if target > 2 * hidden:
                    m, counts[target] = target - 2 * hidden - 1, 0.0
                    direct[m, clone] += uniform(stream) < math.exp(-deaths[m] * (end - now))
            if budget <= 0:
                return TOO_MANY_EVENTS, budget
            for h in range(hidden if crowded else 0):
                counts[h], event = counts[h] + crowds[h], -1.0
        due[clone] = event
        for h in range(hidden):
            clones[h, clone] = counts[h]
    _credit(notes, noted, effects, deaths, means)
    return DONE, budget


@kernel_part
def _draw_mature(
    stream: np.ndarray, means: np.ndarray, survival: float, before: np.ndarray, cells: np.ndarray,
    chances: np.ndarray, work: np.ndarray,
) -> bool:  # fmt: skip
    """Add to `cells` one type's new cells and the survivors of `before`; False if they are too many."""
    excessive = 0
    for k in range(len(cells)):
        excessive += not means[k] + before[k] * survival <= MAX_CLONE
        means[k], chances[k] = means[k] * (1 / RARE), RARE
    if excessive:
        return False
    add_binomials(stream, means, chances, cells, work)
    for k in range(len(cells)):
        means[k], chances[k] = before[k], survival
    add_binomials(stream, means, chances, cells, work)
    # Counted in units of 2^20, the total cannot overflow.
    total = 0
    for k in range(len(cells)):
        total += cells[k] >> 20
    return total <= MAX_CELLS / 2**20


@kernel
def grow_lineages(
    stream: np.ndarray,
    events: np.ndarray,
    rates: np.ndarray,
    hidden: int,
    times: np.ndarray,
    crowd: int,
    budget: float,
    cells: np.ndarray,
) -> int:
    """Fill `cells` (mature type × time × barcode) and return DONE, or stop early and say why.

    `times` rise; `budget` is the most hidden events and aggregate steps to spend.
    """
    mature, barcodes = cells.shape[0], cells.shape[2]
    own = np.zeros((hidden, 3))
    feeds = np.zeros((hidden, hidden))
    deaths = np.zeros(mature)
    shares = np.zeros(hidden)
    menu, effects = np.zeros((len(events) + hidden, 4)), np.zeros((mature, len(events) + 3 * hidden))
    menu = menu[: _tabulate(events, rates, own, feeds, deaths, shares, menu, effects) + hidden]
    clones, due, means = np.zeros((hidden, barcodes)), np.zeros(barcodes), np.zeros((mature, barcodes))
    scratch, notes = np.zeros((2, 2 * hidden + mature + 1)), np.zeros((5, _NOTES + 4 * hidden + 1))
    chances, work = np.zeros(barcodes), np.zeros((WORK_ROWS, barcodes + WORK_MARGIN))
    for k in range(barcodes):
        u, first = uniform(stream), 0
        for h in range(hidden):
            if u > 0 and shares[h] > 0:
                u, first = u - shares[h], h
        clones[first, k], due[k] = 1.0, -1.0
    for j in range(len(times)):
        start, end = times[j - 1] if j else 0.0, times[j]
        # Every clone is credited as if nothing happened in it, and the notes correct that.
        for m in range(mature):
            for k in range(barcodes):
                means[m, k], cells[m, j, k] = 0.0, 0
            for h in range(hidden):
                each = effects[m, h] * _lifetime(deaths[m], end - start)
                for k in range(barcodes if each else 0):
                    means[m, k] += clones[h, k] * each
        status, budget = _advance(
            stream, own, feeds, deaths, menu, effects, crowd, budget, start, end,
            clones, due, scratch, notes, means, cells[:, j],
        )  # fmt: skip
        if status != DONE:
            return status
        for m in range(mature):
            survival = math.exp(-deaths[m] * (end - start)) if j else 0.0
            if not _draw_mature(stream, means[m], survival, cells[m, max(j - 1, 0)], cells[m, j], chances, work):
                return TOO_MANY_CELLS
    return DONE
