"""Minimising from many blind starts."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hemabayes.errors import ModelError
from hemabayes.inference.objective import HOPELESS, Objective
from hemabayes.running import map_tasks


@dataclass(frozen=True, eq=False)
class Minima:
    """Where searches ended, best first."""

    losses: np.ndarray
    points: np.ndarray

    @classmethod
    def of(cls, ends: Iterable[tuple[float, np.ndarray]]) -> "Minima":
        losses, points = zip(*sorted(ends, key=lambda end: end[0]), strict=True)
        return cls(np.array(losses), np.array(points))

    @property
    def best(self) -> np.ndarray:
        return self.points[0]

    def distinct(self, most: int) -> np.ndarray:
        """The best points, leaving out those whose loss is within 0.1% of a better one's."""
        chosen = [0]
        for k, loss in enumerate(self.losses):
            if len(chosen) < most and 1.001 * self.losses[chosen[-1]] < loss < HOPELESS:
                chosen.append(k)
        return self.points[chosen]


def search(
    problem: Objective, starts: np.ndarray, name: str, *, workers: int | None = 1, progress: bool = False
) -> Minima:
    """Minimise from each start, then finish the best few to a tight tolerance. `name` is the model's."""
    rough = Minima.of(
        map_tasks(problem.minimise, list(starts), workers=workers, description="Restarts", progress=progress)
    )
    if not rough.losses[0] < HOPELESS:
        raise ModelError(
            f"Model {name} gives no finite statistics from any start. Check that every sampled cell type "
            "is produced at a rate above zero, and that time_unit is right."
        )
    finished = [problem.minimise(point, 1e-10, 600) for point in rough.points[:3]]
    return Minima.of([*finished, *zip(rough.losses[3:], rough.points[3:], strict=True)])
