"""Plain twins of the fast kernels, and the models that they are compared on.

The twins work from a list of reactions, each a rate per cell, a source and a vector of changes. They share
no table with the package: it solves for factorial moments, and they for plain ones.
"""

import itertools
import json
import random
from pathlib import Path

import mpmath
import numpy as np

import hemabayes as hb

CASES = {
    case["model"]["name"]: case
    for case in json.loads((Path(__file__).parent / "reference" / "moments.json").read_text())
}
STUDY_DAYS = 30 * np.array([1, 2, 3, 4.5, 6.5, 9.5, 12, 14, 18, 21, 24])
DIGITS = 70


def reference(name):
    return hb.load_model(CASES[name]["model"])


def daily(**compartments):
    """A model whose rates are per day."""
    return hb.load_model({"time_unit": "day", "compartments": compartments})


def reactions(model, values):
    """The reactions, and the share of barcodes that start in each compartment."""
    place = model.compartments.index
    found, shares = [], [0] * len(model.compartments)
    for parameter, value in zip(model.parameters, values, strict=True):
        source, change = place(parameter.source), [0] * len(shares)
        if parameter.kind == "initial":
            shares[source] = value
            continue
        change[source] = {"self_renewal": 1, "production": 0, "differentiation": -1, "death": -1}[parameter.kind]
        if parameter.target:
            change[place(parameter.target)] = 1
        found.append((value, source, change))
    return found, shares


def moment_equations(model, values):
    """The states (i,) for E[X_i] and (i, j) for E[X_i X_j], their matrix as nested lists, and their start."""
    events, shares = reactions(model, values)
    each = range(len(shares))
    states = [(i,) for i in each] + list(itertools.combinations_with_replacement(each, 2))
    place = {state: k for k, state in enumerate(states)} | {state[::-1]: k for k, state in enumerate(states)}
    matrix = [[0] * len(states) for _ in states]
    for row, state in zip(matrix, states, strict=True):
        for rate, source, change in events:
            if len(state) == 1:
                row[source] += rate * change[state[0]]
                continue
            # (x_i + d_i)(x_j + d_j) - x_i x_j, at the rate × x_source.
            i, j = state
            row[place[source, j]] += rate * change[i]
            row[place[source, i]] += rate * change[j]
            row[source] += rate * change[i] * change[j]
    return place, matrix, [shares[state[0]] if state[0] == state[-1] else 0 for state in states]


def exact_moments(model, step, multiples, values=None):
    """E[X_m(s)] by (m, s) and E[X_m(s) X_n(t)] by (m, n, s, t), in mpmath, on days `step` × `multiples`."""
    with mpmath.workdps(DIGITS):
        values = [mpmath.mpf(value) for value in (model.vector() if values is None else values)]
        place, matrix, start = moment_equations(model, values)
        one_step = mpmath.expm(mpmath.matrix(matrix) * (mpmath.mpf(step) / model.days_per_unit))
        size, mature = len(model.compartments), range(len(model.hidden), len(model.compartments))
        path, carry = [mpmath.matrix(start)], [mpmath.eye(size)]
        for _ in range(max(multiples)):
            path.append(one_step * path[-1])
            carry.append(one_step[:size, :size] * carry[-1])

        def product(m, n, s, t):
            if s > t:
                return product(n, m, t, s)
            return mpmath.fsum(carry[t - s][n, k] * path[s][place[m, k]] for k in range(size))

        mean = [[path[s][m] for s in multiples] for m in mature]
        products = [product(*key) for key in itertools.product(mature, mature, multiples, multiples)]
        shape = (len(mature), len(mature), len(multiples), len(multiples))
        return np.array(mean, object), np.array(products, object).reshape(shape)


def summaries(mean, product):
    """The mean, and the covariance and correlation across times, still in mpmath."""
    with mpmath.workdps(DIGITS):
        covariance = product - mean[:, None, :, None] * mean[None, :, None, :]
        variance = np.array([[covariance[m, m, s, s] for s in range(mean.shape[1])] for m in range(len(mean))])
        scale = np.vectorize(lambda v: 1 / mpmath.sqrt(v) if v > 0 else mpmath.nan, [object])(variance)
        correlation = covariance * scale[:, None, :, None] * scale[None, :, None, :]
    return {"mean": mean, "product": product, "cross_covariance": covariance, "cross_correlation": correlation}


def differences(function, values, direction):
    """The derivative along `direction` of each array that `function` names, by a step of 1e-30."""
    with mpmath.workdps(DIGITS):
        step = mpmath.mpf(10) ** -30
        here = function([mpmath.mpf(v) for v in values])
        there = function([mpmath.mpf(v) + step * float(d) for v, d in zip(values, direction, strict=True)])
        return {name: ((there[name] - here[name]) / step).astype(float) for name in here}


def gillespie(model, days, barcodes, seed):
    """Mature cells by type, time and barcode, with every birth and death simulated in turn."""
    rng = random.Random(seed)
    events, shares = reactions(model, model.vector().tolist())
    cells = np.zeros((len(model.cell_types), len(days), barcodes), int)
    for barcode in range(barcodes):
        state, now = [0] * len(shares), 0.0
        state[rng.choices(range(len(shares)), shares)[0]] = 1
        for j, day in enumerate(days):
            while any(weights := [rate * state[source] for rate, source, _ in events]):
                now += rng.expovariate(sum(weights)) * model.days_per_unit
                if now > day:
                    break
                state = [x + d for x, d in zip(state, rng.choices(events, weights)[0][2], strict=True)]
            now, cells[:, j, barcode] = day, state[len(model.hidden) :]
    return cells


def random_model(seed, gap):
    """A random graph of three hidden compartments and two mature types.

    Rates are small multiples of 1/16, zero included, so that many exponents tie; each that is not zero is
    then moved by up to `gap`.
    """
    rng = np.random.default_rng(seed)
    hidden, mature = ["A", "B", "C"], ["X", "Y"]

    def rate(least=0):
        whole = rng.integers(least, 4)
        return float(whole / 16 + gap * rng.random()) if whole else 0.0

    compartments = {name: {"death": rate()} for name in mature}
    for name, share in zip(hidden, rng.permutation([0.25, 0.75, 0.0]) if seed % 2 else [0.5, 0.25, 0.25], strict=True):
        compartments[name] = {"initial": float(share), "self_renewal": rate(), "death": rate()}
    for k, name in enumerate(hidden):
        for child, kind in itertools.product(hidden[k + 1 :] + mature, ("differentiation", "production")):
            if rng.random() < 0.35:
                compartments[name].setdefault(kind, {})[child] = rate()
    for child in mature:
        parent = rng.choice([name for name in hidden if compartments[name]["initial"]])
        compartments[parent].setdefault("production", {})[child] = 16 * rate(1)
    return daily(**compartments)
