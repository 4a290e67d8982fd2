"""All 110 correlations of the study design, against general solvers of the same moment equations."""

import itertools
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from scipy import linalg

from benchmarks.timing import BARCODES, SAMPLE_SIZE, Row, alone, best_seconds, faster, require, within
from hemabayes.jit import padded
from hemabayes.model.loading import load_model
from hemabayes.model.model import Model
from hemabayes.process.simulation import simulate
from hemabayes.statistics.design import Design, design_of
from hemabayes.statistics.expected import expectation, expected_statistics
from studies.common import DAYS, reference_model

Solver = Callable[[], np.ndarray]

_SOURCE_CHANGE = {"self_renewal": 1, "production": 0, "differentiation": -1, "death": -1}
_REACTION = {"self_renewal": "S -> S + S", "production": "S -> S + E", "differentiation": "S -> E", "death": "S ->"}


def study(model: Model) -> Design:
    return design_of(simulate(model, DAYS, barcodes=BARCODES, sample_size=SAMPLE_SIZE, seed=1), "correlations")


def ours(model: Model, design: Design, *, jacobian: bool = False) -> Solver:
    """What the engines call for each point."""
    tables, count = expectation(model, design, fisher=False), len(model.parameters)
    values = np.r_[model.vector(), BARCODES, np.ones(len(model.cell_types))]
    seeds = np.zeros((len(values), padded(count) if jacobian else 0))
    if jacobian:
        seeds[:count, :count] = np.eye(count)
    index, numbers, part = tables.index, tables.numbers, int(jacobian)
    return lambda: expected_statistics(index, numbers, values, seeds)[part]


def sampling_layer(design: Design) -> Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
    """The paper's correlations of samples from flat means and variances, and the covariances of its pairs."""
    size, total, a, b = design.sample_size, design.total, design.table[:, 1], design.table[:, 2]
    fraction = (total - size) / (size * (total - 1))

    def correlations(mean: np.ndarray, variance: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        spread = np.sqrt(variance + fraction * (total * mean - variance - mean**2))
        return covariance / (spread[a] * spread[b])

    return correlations


def by_expm(model: Model, design: Design) -> Solver:
    """A matrix exponential for each distinct interval. What does not depend on the rates is set up first."""
    size, hidden, place = len(model.compartments), len(model.hidden), model.compartments.index
    product = np.zeros((size, size), int)
    for k, (i, j) in enumerate(itertools.combinations_with_replacement(range(size), 2), size):
        product[i, j] = product[j, i] = k
    states, values = product.max() + 1, model.vector()
    terms, starts = np.zeros((len(values), states, states)), np.zeros((len(values), states))
    for term, start, parameter in zip(terms, starts, model.parameters, strict=True):
        source, change = place(parameter.source), np.zeros(size)
        if parameter.kind == "initial":
            start[[source, product[source, source]]] = 1
            continue
        change[source] = _SOURCE_CHANGE[parameter.kind]
        if parameter.target:
            change[place(parameter.target)] = 1
        term[:size, source] = change
        for i, j in itertools.combinations_with_replacement(range(size), 2):
            term[product[i, j], product[source, j]] += change[i]
            term[product[i, j], product[source, i]] += change[j]
            term[product[i, j], source] += change[i] * change[j]
    gaps, which = np.unique(np.diff(DAYS, prepend=0) / model.days_per_unit, return_inverse=True)
    kind = hidden + design.samples[:, 0]
    time = design.samples[:, 1]
    a = design.table[:, 1]
    b = design.table[:, 2]
    squares, mixed, sampled = product[kind, kind], product[kind[a], kind[b]], sampling_layer(design)

    def solve() -> np.ndarray:
        steps = linalg.expm(np.tensordot(values, terms, 1) * gaps[:, None, None])
        state, path = values @ starts, np.empty((len(DAYS), states))
        for j, gap in enumerate(which):
            path[j] = state = steps[gap] @ state
        mean = path[time, kind]
        return sampled(mean, path[time, squares] - mean**2, path[time[a], mixed] - mean[a] * mean[b])

    return solve


def by_memocell(model: Model, design: Design) -> Solver:
    """The inner call of memocell's own likelihood, after its equations are derived and compiled."""
    import memocell

    rates = {f"rate{k}": p for k, p in enumerate(model.parameters) if p.kind != "initial"}
    network = memocell.Network(model.name)
    network.structure(
        [
            {
                "start": p.source,
                "end": p.target or ("env" if p.kind == "death" else p.source),
                "rate_symbol": symbol,
                "type": _REACTION[p.kind],
                "reaction_steps": 1,
            }
            for symbol, p in rates.items()
        ]
    )
    share = {name: float(model.values.get(f"initial[{name}]", 0)) for name in model.compartments}
    initial: dict[tuple[str, ...], float] = {(name,): share[name] for name in share}
    for one, other in itertools.combinations_with_replacement(share, 2):
        initial[one, other] = share[one] * ((one == other) - share[other])
    # memocell sorts its outputs by name.
    outputs = {f"type{k}": (name,) for k, name in enumerate(model.cell_types)}
    times, theta = np.r_[0, DAYS / model.days_per_unit], {symbol: p.value for symbol, p in rates.items()}
    simulation = memocell.Simulation(network)
    simulation.simulate("moments", outputs, theta, times, "synchronous", initial_moments=initial)
    solver, sampled = simulation.sim_moments, sampling_layer(design)
    # Its equations index rates by number, but `simulate` sorts them as text, which differs beyond ten rates.
    ordered = np.array([theta[network.net_rates_identifier[f"theta_{k}"]] for k in range(len(theta))])

    def solve() -> np.ndarray:
        found = solver.run_moment_ode_system(solver.moment_initial_values, times, ordered)
        return sampled(*(part[:, 1:].ravel() for part in found))

    return solve


def large_model() -> Model:
    """Twelve mature types under six progenitors, at rates drawn around those of the study design."""
    rng = np.random.default_rng(1)

    def near(rate: float) -> float:
        return float(rate * rng.uniform(0.5, 2))

    fates = {f"P{k}": near(0.003) for k in range(6)}
    compartments: dict[str, dict] = {"HSC": {"initial": 0.1, "self_renewal": 0.0285, "differentiation": fates}}
    for name in fates:
        made = {name + letter: near(20) for letter in "ab"}
        compartments[name] = {"initial": 0.15, "death": near(0.005), "production": made}
        compartments |= {cell_type: {"death": near(0.15)} for cell_type in made}
    return load_model({"time_unit": "5 days", "compartments": compartments})


def checked_jacobian(model: Model, design: Design) -> Solver:
    jacobian, label = ours(model, design, jacobian=True), "self_renewal[HSC]"
    lower, upper = (ours(model.with_values({label: model.values[label] + h}), design)() for h in (-1e-6, 1e-6))
    require(np.allclose(jacobian()[:, model.labels.index(label)], (upper - lower) / 2e-6, 1e-5, 1e-4), "the Jacobian")
    return jacobian


def measure() -> list[Row]:
    model, work = reference_model("simulation-c"), "All 110 correlations"
    design = study(model)
    plain, expm = ours(model, design), by_expm(model, design)
    require(np.abs(plain() - expm()) < 1e-9, "the correlations")
    seconds, peer = best_seconds(plain, expm)
    rows = [faster(work, "scipy.linalg.expm", seconds, peer, least=50)]
    if find_spec("memocell"):
        ode = by_memocell(model, design)
        require(np.abs(plain() - ode()) < 1e-5, "the correlations")
        seconds, peer = best_seconds(plain, ode)
        rows.append(faster(work, "memocell", seconds, peer, least=20))
    else:
        rows.append(alone(work, rows[0].ours, "memocell (not installed)"))
    seconds, peer = best_seconds(checked_jacobian(model, design), plain)
    rows.append(within("Correlations with their full Jacobian", "correlations alone", seconds, peer, most=6))

    model, work = large_model(), "12 mature types and 6 progenitors, 726 correlations"
    design = study(model)
    plain, expm = ours(model, design), by_expm(model, design)
    require(np.abs(plain() - expm()) < 1e-9, "the large model's correlations")
    value, peer, jacobian = best_seconds(plain, expm, checked_jacobian(model, design), rounds=5)
    rows.append(Row(work, "scipy.linalg.expm", value, peer, peer / value, "", None))
    rows.append(Row(f"{work} with their Jacobian", "correlations alone", jacobian, value, jacobian / value, "", None))
    return rows
