"""The bootstrap over barcodes and reads."""

from dataclasses import dataclass, replace

import numpy as np

from hemabayes.inference.gmm.estimator import Estimator
from hemabayes.inference.search import Minima
from hemabayes.process.sampling import draw_reads
from hemabayes.process.variates import new_stream
from hemabayes.running import generator, map_tasks
from hemabayes.statistics.observed import summarise


@dataclass(frozen=True, eq=False)
class _Replicates:
    estimator: Estimator
    counts: np.ndarray
    has_reads: bool
    starts: np.ndarray
    seed: int

    def __call__(self, number: int) -> np.ndarray:
        rng, design = generator(self.seed, 2, number), self.estimator.design
        counts = self.counts.take(np.sort(rng.integers(design.rows, size=design.rows)), axis=1)
        depth = counts.sum(axis=1)
        if not depth.all():
            return np.full(len(self.estimator.coordinates.labels), np.nan)
        design = replace(design, total=design.total * depth / self.counts.sum(axis=1))
        if self.has_reads:
            counts, depth = counts.astype(np.int64), depth.astype(np.int64)
            draw_reads(new_stream(rng), counts[None], depth[None])
            # Reading twice is noisier than reading once, and the expected statistics must know it.
            again = (1 - 1 / design.reads) / (depth * design.retained[: len(depth)])
            design = replace(design, reads=1 / (1 / design.reads + again))
        counts = np.asarray(counts, float)
        design = replace(design, concentration=np.einsum("sk,sk->s", counts, counts) / np.square(depth, dtype=float))
        problem = replace(self.estimator, design=design).problem(summarise(design, counts, design.total))
        return self.estimator.coordinates.parameters(Minima.of(map(problem.minimise, self.starts)).best)


def bootstrap_estimates(
    estimator: Estimator,
    counts: np.ndarray,
    has_reads: bool,
    minima: Minima,
    replicates: int,
    seed: int,
    workers: int | None,
    progress: bool,
) -> np.ndarray:
    """Parameters and nuisances refitted to resampled counts (by sample and barcode), one row a replicate.

    Each refit starts from every minimum that came close to the best, so that replicates can change basin.
    """
    close = minima.losses <= 1.25 * minima.losses[0]
    starts = np.array(
        [estimator.inward(point) for point in Minima(minima.losses[close], minima.points[close]).distinct(3)]
    )
    if not np.allclose(estimator.coordinates.box_position(starts[0]), estimator.coordinates.box_position(minima.best)):
        starts = np.vstack([minima.best, starts])
    # Every batch carries the counts to its worker, so they go in the smallest type that holds them.
    packed = counts.astype(np.min_scalar_type(int(counts.max()))) if has_reads else counts
    task = _Replicates(estimator, packed, has_reads, starts, seed)
    return np.array(map_tasks(task, range(replicates), workers=workers, description="Bootstrap", progress=progress))
