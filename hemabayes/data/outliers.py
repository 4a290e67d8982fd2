"""Samples that deserve a second look. They are reported, never removed."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from hemabayes.data.correlation import same_time_correlations
from hemabayes.data.dataset import blocks, depths, sample_labels

_DEPTH_RATIO = 10
_CLONE_RATIO = 5


def outlying_samples(data: xr.Dataset, clones: np.ndarray) -> list[str]:
    """A sentence for each oddity in a checked data set. `clones` is the number seen in each sample."""
    sampled, depth = data["sampled"].values, depths(data)
    labels = dict(zip(map(tuple, np.argwhere(sampled)), sample_labels(data, sampled), strict=True))
    largest = data["counts"].values.max(axis=0)
    found = []
    for (row, column), label in labels.items():
        usual_depth, usual_clones = (np.median(grid[row, sampled[row]]) for grid in (depth, clones))
        if not 1 / _DEPTH_RATIO <= depth[row, column] / usual_depth <= _DEPTH_RATIO:
            found.append(f"{label} has depth {depth[row, column]:,.6g}; its type's median is {usual_depth:,.0f}.")
        if clones[row, column] * _CLONE_RATIO < usual_clones:
            found.append(f"{label} has {clones[row, column]:,} clones; its type's median is {usual_clones:,.0f}.")
        if (share := largest[row, column] / depth[row, column]) > 0.5:
            found.append(f"{label} is {share:.0%} one barcode.")
    return [*found, *_unlike_neighbours(data, labels), *_copies(data, clones, labels)]


def _unlike_neighbours(data: xr.Dataset, labels: dict[tuple, str]) -> Iterator[str]:
    """Samples unlike those before and after them, although these resemble each other."""
    across_time = same_time_correlations(run.transpose(0, 2, 1) for run in blocks(data["counts"].values))
    for row, correlation in enumerate(across_time):
        times = np.flatnonzero(data["sampled"].values[row])
        for before, now, after in zip(times, times[1:], times[2:], strict=False):
            own, theirs = max(correlation[before, now], correlation[now, after]), correlation[before, after]
            if theirs > 0.5 and own < theirs / 2:
                yield (
                    f"{labels[row, now]} correlates at most {own:.2f} with the samples before and after it, "
                    f"which correlate {theirs:.2f} with each other. It may be mislabelled or perturbed."
                )


def _copies(data: xr.Dataset, clones: np.ndarray, labels: dict[tuple, str]) -> Iterator[str]:
    counts = data["counts"].values
    sums = counts.sum(axis=0)
    first: dict[tuple, tuple] = {}
    for place, label in labels.items():
        other = first.setdefault((sums[place], clones[place]), place)
        if other != place and np.array_equal(counts[:, *other], counts[:, *place]):
            yield f"{label} has exactly the counts of {labels[other]}. One may be a copy."
