"""Reading a finished run from its database, and judging it."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.spatial import distance

from hemabayes.inference.abc.database import Generation, RunHistory
from hemabayes.inference.abc.matching import ANY_FINITE, RootMeanSquare, TreeSimulator
from hemabayes.inference.results import statistics_arrays
from hemabayes.statistics.design import Design
from hemabayes.statistics.observed import natural_scale

PARTICLES_PER_TREE = 10
"""With fewer in the first generation, a tree can die out before it has been tried."""

_FEW_PARTICLES = 50


def read_outcome(
    history: RunHistory, simulators: Sequence[TreeSimulator], prior: np.ndarray, observed: np.ndarray, stopped: str
) -> tuple[xr.Dataset, list[str]]:
    """The arrays of a `TreeSelection`, and its caveats."""
    steps, design = history.get_all_populations().query("t >= 0"), simulators[0].design
    generations = [history.generation(t, statistics=t == len(steps) - 1).under(prior) for t in range(len(steps))]
    last, course = generations[-1], np.array([one.probabilities(len(simulators)) for one in generations])
    labels = list(dict.fromkeys(label for simulator in simulators for label in simulator.coordinates.labels))
    values = np.full((len(last.trees), len(labels)), np.nan)
    for tree in np.unique(last.trees):
        coordinates, own = simulators[tree].coordinates, last.trees == tree
        scores = history.get_distribution(tree)[0].to_numpy() if coordinates.size else np.empty((own.sum(), 0))
        values[np.ix_(own, [labels.index(label) for label in coordinates.labels])] = coordinates.parameter_rows(scores)
    columns = {
        "prior": ("model", prior),
        "course": (("generation", "model"), course),
        "threshold": ("generation", steps["epsilon"].replace(ANY_FINITE, np.inf).to_numpy()),
        "simulations": ("generation", steps["samples"].to_numpy()),
        "acceptance": ("generation", len(last.trees) / steps["samples"].to_numpy()),
        "ess": ("generation", [1 / (one.weights @ one.weights) for one in generations]),
        "tree": ("particle", last.trees),
        "weight": ("particle", last.weights),
        "distance": ("particle", last.distances),
        "value": (("particle", "quantity"), values),
    }
    coords = {"generation": np.arange(1, len(steps) + 1), "model": [one.name for one in simulators], "quantity": labels}
    best = last.trees == course[-1].argmax()
    band = np.quantile(
        last.statistics[best], [0.5, 0.05, 0.95], axis=0, weights=last.weights[best], method="inverted_cdf"
    )
    fit = statistics_arrays(design, *(natural_scale(design, rows, fisher=False) for rows in (observed, band)))
    caveats = _distance_caveats(design, observed, last.statistics[best], simulators[course[-1].argmax()].name)
    return xr.Dataset(columns, coords).merge(fit), caveats + _effort_caveats(
        last, len(steps), int(np.count_nonzero(prior)), stopped
    )


def _distance_caveats(design: Design, observed: np.ndarray, accepted: np.ndarray, name: str) -> list[str]:
    """Data that a tree can produce lie as near to its accepted simulations as those lie to each other."""
    if len(accepted) < 20:
        return []
    weights = RootMeanSquare(design).weights
    nearest = distance.cdist([observed * weights], accepted * weights).min()
    usual = np.sort(distance.cdist(accepted[:500] * weights, accepted * weights), axis=1)[:, 1]
    if nearest <= np.quantile(usual, 0.95):
        return []
    return [
        f"Even the best tree, {name}, is far from the data: its nearest simulation is {nearest:.2g} away, while its "
        f"simulations lie about {np.median(usual):.2g} from each other. "
        "The probabilities say only which tree is least wrong."
    ]


def _effort_caveats(last: Generation, generations: int, trees: int, stopped: str) -> list[str]:
    caveats = []
    if len(last.weights) < PARTICLES_PER_TREE * trees:
        caveats.append(
            f"With {len(last.weights):,} particles for {trees} trees, the true tree may have been lost by chance. "
            f"Raise population to {PARTICLES_PER_TREE * trees:,}."
        )
    if stopped in ("time", "simulations"):
        caveats.append(
            f"The budget of {stopped} ran out after {generations} whole generation(s), so the probabilities are nearer "
            "the prior than the data warrant. Raise it; a run with a database resumes where it stopped."
        )
    if (size := 1 / (last.weights @ last.weights)) < min(_FEW_PARTICLES, len(last.weights) / 4):
        caveats.append(
            f"The particles are worth only {size:.0f} independent ones, so the errors are large. Raise population."
        )
    return caveats
