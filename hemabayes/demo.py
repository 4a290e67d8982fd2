"""The simulated experiment of `hemabayes demo`."""

import numpy as np
import xarray as xr

from hemabayes.model.model import Model
from hemabayes.model.trees import tree_named
from hemabayes.process.simulation import simulate

DAYS = 30 * np.array([1, 2, 3, 4.5, 6.5, 9.5, 12, 14, 18, 21, 24])
POPULATION = 200
"""Fewer particles than `analyze` takes by default, which is enough for data this clear."""

_VALUES = {
    "differentiation[HSC>P1]": 0.013,
    "differentiation[HSC>P2]": 0.007,
    "production[P1>Gr]": 110,
    "production[P1>Mono]": 35,
    "production[P2>T]": 4,
    "death[P2]": 0.004,
    "initial[HSC]": 0.1,
    "initial[P1]": 0.6,
    "initial[P2]": 0.3,
}


def demo_experiment(seed: int | None) -> tuple[Model, xr.Dataset]:
    """Separate myeloid and lymphoid progenitors, and two years of their blood."""
    truth = tree_named("Gr+Mono|T").with_values(_VALUES)
    return truth, simulate(truth, DAYS, seed=seed)
