"""The simulator's kernel: Gillespie's algorithm on hidden compartments, then mature counts given that path.

Mature cells feed nothing back. Given the hidden path, the count at the next sampling time is a binomial
(survivors) plus a Poisson whose mean is the integral of production × survival.
"""

import math

import numpy as np

from hemabayes.jit import kernel
from hemabayes.process.crowds import BIRTH, EVENTS, LOSS, integral, leap, step_length
from hemabayes.process.network import DEATH, DIFFERENTIATION, INITIAL, PRODUCTION, SELF_RENEWAL
from hemabayes.process.variates import binomial, exponential, poisson, uniform

CROWD = 1000
"""A clone's hidden compartment takes aggregate steps from this many cells."""

MAX_CELLS = 1e18
"""The most cells of one type, over all barcodes, that a 64-bit count is trusted with."""

MAX_CLONE = 1e15

DONE, TOO_MANY_CELLS, TOO_MANY_EVENTS = range(3)


@kernel
def _tables(events: np.ndarray, rates: np.ndarray, hidden: int, size: int) -> tuple:
    """Rates by compartment: its own, those at which it feeds others, production, death, and initial shares."""
    own, feeds, makes = np.zeros((hidden, 3)), np.zeros((hidden, size)), np.zeros((hidden, size))
    deaths, shares = np.zeros(size), np.zeros(hidden)
    for k in range(len(events)):
        kind, source, target = events[k, 0], events[k, 1], events[k, 2]
        if kind == INITIAL:
            shares[source] = rates[k]
        elif source >= hidden:
            deaths[source] = rates[k]
        else:
            if target >= 0:
                feeds[source, target] += rates[k]
            if kind == PRODUCTION and target >= hidden:
                makes[source, target] += rates[k]
                continue
            own[source, EVENTS] += rates[k]
            if kind != PRODUCTION:
                own[source, BIRTH if kind == SELF_RENEWAL else LOSS] += rates[k]
    return own, feeds, makes, deaths, shares


@kernel
def _menu(events: np.ndarray, rates: np.ndarray, hidden: int) -> np.ndarray:
    """For each hidden compartment, its simulated events: cumulative rate, change to itself, target or -1."""
    menu, filled = np.zeros((hidden, len(events) + 1, 3)), np.zeros(hidden, np.int64)
    for k in range(len(events)):
        kind, h, target = events[k, 0], events[k, 1], events[k, 2]
        if h < hidden and kind != INITIAL and not (kind == PRODUCTION and target >= hidden) and rates[k] > 0:
            slot = filled[h]
            menu[h, slot, 0] = rates[k] + (menu[h, slot - 1, 0] if slot else 0.0)
            menu[h, slot, 1] = 1 if kind == SELF_RENEWAL else -1 if kind in (DIFFERENTIATION, DEATH) else 0
            menu[h, slot, 2] = target
            filled[h] += 1
    for h in range(hidden):
        menu[h, max(filled[h] - 1, 0), 0] = math.inf
    return menu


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
    own, feeds, makes, deaths, shares = _tables(events, rates, hidden, hidden + mature)
    menu, fleeting = _menu(events, rates, hidden), math.inf
    for m in range(hidden, hidden + mature):
        fleeting = min(fleeting, 0.25 / deaths[m])
    clones, due = np.zeros((barcodes, hidden), np.int64), np.empty(barcodes)
    for clone in range(barcodes):
        u, h = uniform(stream), 0
        while u > shares[h] and h < hidden - 1:
            u, h = u - shares[h], h + 1
        clones[clone, h] = 1
        due[clone] = exponential(stream) / own[h, EVENTS]
    # Poisson means, and mature cells that arose by differentiation and will live to the sampling time.
    output, direct = np.zeros((mature, barcodes)), np.zeros((mature, barcodes), np.int64)
    counts, crowds, average = np.zeros(hidden, np.int64), np.zeros(hidden, np.int64), np.zeros(hidden)
    arrivals, yields = np.zeros(hidden), np.zeros((hidden, mature))

    def produce(clone: int, h: int, change: float, table: np.ndarray, remaining: float) -> None:
        """Credit the output of `change` cells of `h` that last for the `remaining` time to the sample."""
        for m in range(mature):
            if table[h, hidden + m]:
                output[m, clone] += change * table[h, hidden + m] * integral(-deaths[hidden + m], remaining)

    def arrive(clone: int, target: int, remaining: float) -> None:
        if target >= hidden:
            direct[target - hidden, clone] += uniform(stream) < math.exp(-deaths[target] * remaining)
        elif target >= 0:
            counts[target] += 1
            produce(clone, target, 1.0, makes, remaining)

    def gather(clone: int, step: float, remaining: float) -> None:
        """Move crowds out of `counts` and through one step; they feed the rest through `arrivals`."""
        for h in range(hidden):
            inflow = 0.0
            for parent in range(h):
                inflow += feeds[parent, h] * average[parent]
            crowds[h], average[h], arrivals[h] = 0, 0.0, inflow
            if counts[h] >= crowd or inflow * step >= crowd:
                crowds[h], average[h] = leap(stream, counts[h], own[h, BIRTH], own[h, LOSS], inflow, step)
                for m in range(mature):
                    if feeds[h, hidden + m]:
                        death = deaths[hidden + m]
                        during = math.exp(-death * (remaining - step)) * integral(-death, step)
                        output[m, clone] += feeds[h, hidden + m] * average[h] * during
                produce(clone, h, -float(counts[h]), makes, remaining)
                produce(clone, h, float(crowds[h]), makes, remaining - step)
                counts[h], arrivals[h] = 0, 0.0

    for j in range(len(times)):
        start, end = times[j - 1] if j else 0.0, times[j]
        for h in range(hidden):
            for m in range(mature):
                yields[h, m] = makes[h, hidden + m] * integral(-deaths[hidden + m], end - start)
        for m in range(mature):
            for clone in range(barcodes):
                output[m, clone] = 0.0
            for h in range(hidden):
                each = yields[h, m]
                if each:
                    for clone in range(barcodes):
                        output[m, clone] += clones[clone, h] * each
        for clone in range(barcodes):
            if due[clone] >= end:
                continue
            # `event` is the time of the next event, or below `now` if that is still to be drawn.
            now, event = start, due[clone]
            for h in range(hidden):
                counts[h] = clones[clone, h]
            while now < end:
                largest = 0
                for h in range(hidden):
                    largest, crowds[h], arrivals[h] = max(largest, counts[h]), 0, 0.0
                if largest > MAX_CLONE:
                    return TOO_MANY_CELLS
                stop, crowded = end, largest >= crowd
                if crowded:
                    step = step_length(counts, own, feeds, crowd, end - now, fleeting)
                    stop, event = end if step >= end - now else now + step, -1.0
                    gather(clone, step, end - now)
                    budget -= 4
                while budget > 0:
                    total = 0.0
                    for h in range(hidden):
                        total += counts[h] * own[h, EVENTS] + arrivals[h]
                    if event < now:
                        event = now + exponential(stream) / total
                    if event >= stop:
                        now = stop
                        break
                    now, event, budget = event, -1.0, budget - 1
                    u, h = uniform(stream) * total, 0
                    while h < hidden - 1 and u >= counts[h] * own[h, EVENTS] + arrivals[h]:
                        u, h = u - counts[h] * own[h, EVENTS] - arrivals[h], h + 1
                    target = h
                    if u >= arrivals[h]:
                        if not counts[h]:
                            continue
                        u, slot = (u - arrivals[h]) / counts[h], 0
                        while u >= menu[h, slot, 0]:
                            slot += 1
                        counts[h] += int(menu[h, slot, 1])
                        produce(clone, h, menu[h, slot, 1], makes, end - now)
                        target = int(menu[h, slot, 2])
                    arrive(clone, target, end - now)
                    if not crowded and (
                        counts[h] >= crowd or (0 <= target < hidden and counts[target] >= crowd)
                    ):
                        break
                if budget <= 0:
                    return TOO_MANY_EVENTS
                if crowded:
                    event = -1.0
                    for h in range(hidden):
                        counts[h] += crowds[h]
            due[clone] = event
            for h in range(hidden):
                clones[clone, h] = counts[h]
        for m in range(mature):
            survival, total = math.exp(-deaths[hidden + m] * (end - start)), 0.0
            for clone in range(barcodes):
                if not output[m, clone] <= MAX_CLONE:
                    return TOO_MANY_CELLS
                count = direct[m, clone] + poisson(stream, output[m, clone])
                if j:
                    count += binomial(stream, cells[m, j - 1, clone], survival)
                cells[m, j, clone], direct[m, clone], total = count, 0, total + count
            if total > MAX_CELLS:
                return TOO_MANY_CELLS
    return DONE
