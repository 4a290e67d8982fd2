"""The moment equations of a model, as tables for the kernels in `solving.py`.

Means and second factorial moments obey one linear system y' = L y. L is triangular because the graph is
acyclic, its off-diagonal entries are rates, and each diagonal entry is the net growth of one or two
compartments. The solution is therefore a sum of exponentials over each state's ancestors.
"""

from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from hemabayes.jit import pack
from hemabayes.process.network import DEATH, DIFFERENTIATION, INITIAL, PRODUCTION, SELF_RENEWAL

Events = tuple[tuple[int, int, int], ...]
State = tuple[int, int]

UNIT = -1
"""In place of a parameter: the state starts at one."""


def _rows(rows: Any, columns: int) -> np.ndarray:
    return np.asarray(rows, np.int64).reshape(-1, columns)


def _plan(
    events: Events,
    states: dict[Any, State],
    edges: Sequence[tuple[int, Hashable, Hashable]],
    starts: dict[Any, int],
    outputs: Sequence[Hashable],
) -> np.ndarray:
    """Pack a system. `states` maps keys, parents first, to the compartments whose growth rates they sum."""
    index = {key: k for k, key in enumerate(states)}
    size = len(states)
    flows = _rows(sorted(((rate, index[a], index[b]) for rate, a, b in edges), key=lambda edge: edge[2]), 3)
    reaches, depth = np.eye(size, dtype=bool), np.zeros(size, np.int64)
    for _, parent, child in flows:
        reaches[child] |= reaches[parent]
        depth[child] = max(depth[child], depth[parent] + 1)
    # An entry is a pair (state, ancestor); a state's own entry comes last among them.
    owner, ancestor = np.nonzero(reaches)
    entry = np.cumsum(reaches).reshape(size, size) - 1

    def links(coefficient: int, parent: int, child: int) -> np.ndarray:
        shared = reaches[parent]
        return np.column_stack([np.full(shared.sum(), coefficient), entry[parent, shared], entry[child, shared]])

    spread = np.vstack([_rows([], 3), *(links(*flow) for flow in flows)])
    squares = np.vstack([links(k, ancestor[k], owner[k]) for k in range(len(owner))])
    bounds = np.arange(size + 1)
    spans = np.column_stack([np.searchsorted(owner, bounds), np.searchsorted(owner[spread[:, 2]], bounds)])
    signs = {SELF_RENEWAL: 1, DIFFERENTIATION: -1, DEATH: -1}
    growth = [(k, source, signs[kind]) for k, (kind, source, _) in enumerate(events) if kind in signs]
    compartments = 1 + max(max(source, target) for _, source, target in events)
    # Rounding in a product matters only beside the two squares, which a correlation divides by.
    place = {states[key]: k for k, key in enumerate(outputs) if states[key] == key}
    peers = [
        [place.get((a, a), k) if min(states[key]) >= 0 else k for a in states[key]] for k, key in enumerate(outputs)
    ]
    return pack(
        np.int64,
        [len(events), compartments, depth.max()],
        _rows(growth, 3),
        _rows(list(states.values()), 2),
        _rows([(index[key], rate) for key, rate in starts.items()], 2),
        [index[key] for key in outputs],
        spans,
        np.column_stack([np.arange(len(owner)), ancestor, owner]),
        flows,
        spread,
        squares,
        _rows([[k, k] if k in pair else pair for k, pair in enumerate(peers)], 2),
    )


def _pair(a: int, b: int) -> State:
    return (a, b) if a <= b else (b, a)


@lru_cache(maxsize=256)
def moment_plan(events: Events, compartments: int, outputs: tuple[State, ...]) -> np.ndarray:
    """The system for E[X_a], keyed (a, -1), and E[X_a (X_b - [a = b])], keyed (a, b) with a <= b."""
    everything = range(compartments)
    pairs = sorted(((a, b) for b in everything for a in range(b + 1)), key=sum)
    edges: list[tuple[int, Hashable, Hashable]] = []
    for rate, (kind, source, target) in enumerate(events):
        if kind == SELF_RENEWAL:
            edges += 2 * [(rate, (source, -1), (source, source))]
        if kind == PRODUCTION:
            edges.append((rate, (source, -1), (source, target)))
        if kind in (PRODUCTION, DIFFERENTIATION):
            edges.append((rate, (source, -1), (target, -1)))
            edges += [(rate, _pair(source, other), _pair(target, other)) for other in (*everything, target)]
    starts = {(source, -1): k for k, (kind, source, _) in enumerate(events) if kind == INITIAL}
    return _plan(events, {key: key for key in [*((a, -1) for a in everything), *pairs]}, edges, starts, outputs)


@lru_cache(maxsize=256)
def descent_plan(events: Events, hidden: int, compartments: int) -> np.ndarray:
    """The system for the mean number of mature cells that descend from one cell.

    For each mature type it gives `hidden + 1` outputs: from each hidden compartment, then from itself.
    """
    mature = range(hidden, compartments)
    states = {(a, m): (a, -1) for m in mature for a in (m, *reversed(range(hidden)))}
    edges = [
        (rate, (target, m), (source, m))
        for rate, (_, source, target) in enumerate(events)
        for m in mature
        if (target, m) in states
    ]
    outputs = [(a, m) for m in mature for a in (*range(hidden), m)]
    return _plan(events, states, edges, {(m, m): UNIT for m in mature}, outputs)


def product_plan(
    table: np.ndarray, hidden: int, samples: np.ndarray, pairs: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Tables for `solving.raw_moments`.

    `samples` has rows (mature type, time index), and `pairs` has rows of two sample indices.
    """
    events: Events = tuple((int(kind), int(source), int(target)) for kind, source, target in table)
    compartments = 1 + int(table[:, 1:].max())
    outputs: dict[State, int] = {}
    lags: dict[float, int] = {}

    def row(state: State, time: int) -> int:
        return outputs.setdefault(state, len(outputs)) * len(times) + time

    listed = [(hidden + int(kind), int(time)) for kind, time in samples]
    direct = [(row((m, -1), time), k) for k, (m, time) in enumerate(listed)]
    lagged = []
    for k, pair in enumerate(pairs.tolist(), len(listed)):
        (m, early), (n, late) = sorted((listed[j] for j in pair), key=lambda sample: times[sample[1]])
        if early == late:
            direct.append((row(_pair(m, n), early), k))
            direct += [(row((m, -1), early), k)] if m == n else []
            continue
        # Each cell alive at the earlier time contributes its expected descendants at the later one.
        lag, first = lags.setdefault(times[late] - times[early], len(lags)), (n - hidden) * (hidden + 1)
        lagged += [(row(_pair(m, a), early), first + j, lag, k) for j, a in enumerate((*range(hidden), n))]
        lagged += [(row((m, -1), early), first + hidden, lag, k)] if m == n else []
    moments = moment_plan(events, compartments, tuple(outputs))
    descent = descent_plan(events, hidden, compartments) if lagged else np.zeros(0)
    carried = _rows([(now, state * len(lags) + lag, k) for now, state, lag, k in lagged], 3)
    index = pack(np.int64, [len(listed) + len(pairs)], moments, descent, _rows(direct, 2), carried)
    return index, pack(float, times, list(lags))
