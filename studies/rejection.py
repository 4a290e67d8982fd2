"""Whether ABC-SMC's probabilities are those of plain rejection sampling, where the data are weak."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

import hemabayes as hb
from hemabayes.inference.abc.matching import TreeSimulator
from hemabayes.running import generator, progress_bar
from hemabayes.statistics.design import design_of
from hemabayes.statistics.observed import observed_statistics
from studies.common import arguments, markdown, verdict

TYPES = ("Gr", "Mono", "T")
TOLERANCE = 0.07


def weak_experiment() -> xr.Dataset:
    """Two hundred barcodes, and two times with ten cells in a sample."""
    return hb.simulate(hb.all_trees(TYPES)[1], [60, 240], barcodes=200, sample_size=10, seed=1)


def rejection_probabilities(
    data: xr.Dataset, trees: Sequence[hb.Model], thresholds: Sequence[float], draws: int, seed: int
) -> np.ndarray:
    """For each threshold, each tree's share of the simulations from the priors that come so near."""
    design, rng = design_of(data, "correlations"), generator(seed, 99)
    observed, distances = observed_statistics(design, data), np.empty((len(trees), draws))
    with progress_bar(distances.size, "Rejection sampling", "simulations") as bar:
        for row, tree in zip(distances, trees, strict=True):
            simulator = TreeSimulator(tree, design, 1000)
            for k, scores in enumerate(rng.standard_normal((draws, simulator.coordinates.size))):
                row[k] = np.sqrt(np.mean(np.square(simulator.statistics(scores, rng) - observed)))
                bar.update()
    accepted = np.array([(distances <= threshold).sum(axis=1) for threshold in thresholds])
    return accepted / accepted.sum(axis=1, keepdims=True)


@contextmanager
def without_information() -> Iterator[None]:
    """In this process, every tree's statistics become the same pure noise."""

    def noise(simulator: TreeSimulator, scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.uniform(-1, 1, len(simulator.design.table))

    with mock.patch.object(TreeSimulator, "statistics", noise):
        yield


def main() -> None:
    args = arguments(__doc__, 3)
    data, trees = weak_experiment(), hb.all_trees(TYPES)
    choices = [hb.select_tree(data, trees, seed=seed) for seed in args.seeds]
    thresholds = [choice.generations["threshold"].iloc[-1] for choice in choices]
    references = rejection_probabilities(data, trees, thresholds, 100_000, args.seed)
    with without_information():
        blind = [hb.select_tree(data, trees, seed=seed, workers=1) for seed in args.seeds]
    for name, runs, exact in (("weak data", choices, references), ("no information", blind, 1 / len(trees))):
        found = pd.DataFrame([run.probabilities for run in runs])
        rows = pd.concat({"ABC-SMC": found, "reference": 0 * found + exact}, names=["method", None])
        print(markdown(rows.round(3).droplevel(1).reset_index()))
        error = (found - exact).abs().max(axis=None)
        verdict(error <= TOLERANCE, f"{name}: probabilities are within {error:.3f} of the reference")


if __name__ == "__main__":
    main()
