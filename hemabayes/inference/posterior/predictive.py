"""Predictive checks: whole experiments from the real simulator, set beside the observed one."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import stats

from hemabayes.data.dataset import blocks
from hemabayes.inference.likelihood import Likelihood
from hemabayes.process.variates import new_stream
from hemabayes.running import map_threads
from hemabayes.statistics.design import STATISTICS, Design, available_statistics, design_of
from hemabayes.statistics.observed import by_sample, natural_scale, observed_statistics
from hemabayes.statistics.replicates import Replicator, replicate_statistics

CLONE_CHECKS = ("clones_seen", "largest_clone")
"""The barcodes with any count in a sample, and the largest one's share of it."""


@dataclass(frozen=True, eq=False)
class Checks:
    """Every statistic that the data allow, fitted or not, on Fisher's or the log scale."""

    replicator: Replicator
    design: Design
    observed: np.ndarray

    @classmethod
    def of(cls, likelihood: Likelihood, data: xr.Dataset) -> "Checks":
        design = design_of(data, available_statistics(data))
        parts = np.array([_clone_sums(by_sample(design, run)) for run in blocks(data["counts"].values)])
        clones = np.log([parts[:, 0].sum(axis=0), parts[:, 1].max(axis=0) / parts[:, 2].sum(axis=0)]).ravel()
        observed = np.concatenate([observed_statistics(design, data, fisher=True), clones])
        return cls(Replicator(likelihood.model, likelihood.design), design, observed)

    @property
    def kinds(self) -> np.ndarray:
        return np.concatenate(
            [np.array(STATISTICS)[self.design.table[:, 0]], np.repeat(CLONE_CHECKS, len(self.design.samples))]
        )

    def simulate(
        self, values: np.ndarray, most: int, rng: np.random.Generator, threads: int, progress: bool
    ) -> np.ndarray:
        """One experiment for each row of parameters along the last axis, with at most `most` barcodes."""

        def replicate(task: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
            drawn = self.replicator.counts(*task, most)
            if drawn is None or not drawn[0].size:
                return np.full(len(self.observed), np.nan)
            seen, largest, depth = np.where(drawn[0].any(axis=1), _clone_sums(drawn[0]), np.nan)
            clones = np.log([seen / drawn[2], largest / depth]).ravel()
            return np.concatenate([replicate_statistics(self.design, drawn, fisher=True), clones])

        tasks = [(new_stream(rng), row) for row in values.reshape(-1, values.shape[-1])]
        # Each thread holds a whole experiment in memory.
        rows = map_threads(replicate, tasks, min(threads, 4), "Predictive checks", "experiments", progress)
        return np.reshape(rows, (*values.shape[:-1], -1))

    def group(self, rows: np.ndarray, **coords: np.ndarray) -> xr.Dataset:
        """An ArviZ group on natural scales, from rows whose leading axes are `coords`."""
        count, described = len(self.design.table), self.design.describe()
        natural = np.concatenate(
            [natural_scale(self.design, rows[..., :count], fisher=True), np.exp(rows[..., count:])], axis=-1
        )
        group = xr.Dataset(coords=coords)
        for kind in dict.fromkeys(self.kinds.tolist()):
            own = described[described["kind"] == ("simpson" if kind in CLONE_CHECKS else kind)]
            dim = f"{kind}_label"
            group = group.assign_coords({dim: [label.partition("[")[2][:-1] for label in own.index]})
            group = group.assign_coords(
                {f"{kind}_{name}": (dim, own[name].to_list()) for name in ("cell_type", "other_type", "day")}
            )
            group[kind] = (*coords, dim), natural[..., self.kinds == kind]
        return group

    def p_values(self, rows: np.ndarray) -> dict[str, float]:
        """For each kind that was not fitted, whether the data sit too high, too low or too far from the replicates."""
        pooled, found = np.vstack([self.observed, rows.reshape(-1, len(self.observed))]), {}
        for kind in dict.fromkeys(self.kinds.tolist()):
            own = pooled[:, self.kinds == kind]
            own = own[np.isfinite(own).all(axis=1)]
            if (
                kind in self.replicator.design.statistics
                or len(own) < 10
                or not (varied := own.std(axis=0) > 1e-12).any()
            ):
                continue
            scores = stats.zscore(own[:, varied])
            level, distance = (
                _t_score(summary) for summary in (scores.mean(axis=1), np.log(np.abs(scores).mean(axis=1)))
            )
            found[kind] = min(
                2 * float(min(2 * stats.t.sf(abs(level), len(own) - 2), stats.t.sf(distance, len(own) - 2))), 1.0
            )
        return found


def _clone_sums(counts: np.ndarray) -> np.ndarray:
    return np.array([np.count_nonzero(counts, axis=1), counts.max(axis=1), counts.sum(axis=1)], float)


def _t_score(values: np.ndarray) -> float:
    """How the first value compares with the rest, as a new draw of them would."""
    return (values[0] - values[1:].mean()) / max(values[1:].std(ddof=1) * np.sqrt(1 + 1 / (len(values) - 1)), 1e-12)


def fitted_check(
    likelihood: Likelihood, values: np.ndarray, rng: np.random.Generator
) -> tuple[float, float, np.ndarray]:
    """The fitted statistics' p-values without the discrepancy and with it, and their median and 90% band.

    `values` are posterior draws. The band includes the discrepancy.
    """
    expected = np.array([likelihood.expected(row) for row in values])
    (whitener, spreads) = likelihood.whitening
    squares = np.square((expected - likelihood.observed) @ whitener.T)
    variances = 1 + values[:, -1:] ** 2 * spreads
    errors = rng.standard_normal(expected.shape) * np.sqrt(variances)
    ends = np.quantile(expected + np.linalg.solve(whitener, errors.T).T, [0.05, 0.95], axis=0)
    band = natural_scale(likelihood.design, np.vstack([np.median(expected, axis=0), ends]), fisher=True)
    alone, widened = (float(stats.chi2.sf((squares / v).sum(axis=1), len(spreads)).mean()) for v in (1, variances))
    return alone, widened, band
