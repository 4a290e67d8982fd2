"""A run's SQLite file, in pyabc's own layout, with a record of what the run is of."""

import json
import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import sqlalchemy as sa

from hemabayes.errors import InputError
from hemabayes.files import writing
from hemabayes.inference.abc.library import pyabc

FORMAT_VERSION = 1

_rows = pyabc.storage.db_model
_INDEXED = (
    ("particles", "model_id"),
    ("parameters", "particle_id"),
    ("samples", "particle_id"),
    ("summary_statistics", "sample_id"),
)


@dataclass(frozen=True, eq=False)
class Generation:
    """One entry for each particle. Weights sum to 1 over all trees."""

    trees: np.ndarray
    weights: np.ndarray
    distances: np.ndarray
    statistics: np.ndarray

    def under(self, prior: np.ndarray) -> "Generation":
        """As it would be had the trees, which were given equal weights, had these."""
        weights = self.weights * prior[self.trees]
        return replace(self, weights=weights / weights.sum())

    def probabilities(self, count: int) -> np.ndarray:
        sums = np.bincount(self.trees, self.weights, count)
        return sums / sums.sum()


class RunHistory(pyabc.History):
    """Writes each generation in bulk and in one transaction, so a killed run leaves only whole generations."""

    def __init__(self, path: Path) -> None:
        super().__init__(f"sqlite:///{path}")
        # Otherwise pyabc connects anew, and checks its tables, for every query.
        self._make_session()

    def close(self) -> None:
        self._close_session()

    def append_population(
        self,
        t: int,
        current_epsilon: float,
        population: Any,
        nr_simulations: int,
        model_names: Sequence[str],
        wall_time: float | None = None,
    ) -> None:
        session = self._session
        stored = _rows.Population(
            t=t, abc_smc_id=self.id, nr_samples=nr_simulations, epsilon=current_epsilon, wall_time=wall_time
        )
        trees = {
            tree: _rows.Model(m=int(tree), name=model_names[tree], p_model=float(chance))
            for tree, chance in population.get_model_probabilities()["p"].items()
        }
        stored.models.extend(trees.values())
        session.add(stored)
        session.flush()
        numbered = list(enumerate(population.particles, session.scalar(sa.func.max(_rows.Particle.id).select()) + 1))
        tables = {
            _rows.Particle: [
                {"id": k, "model_id": trees[p.m].id, "w": p.weight, "proposal_id": p.proposal_id} for k, p in numbered
            ],
            _rows.Sample: [{"id": k, "particle_id": k, "distance": p.distance} for k, p in numbered],
            _rows.SummaryStatistic: [
                {"sample_id": k, "name": name, "value": value}
                for k, p in numbered
                for name, value in p.sum_stat.items()
            ],
        }
        for table, rows in tables.items():
            session.execute(table.__table__.insert(), rows)
        if scores := [(k, name, value) for k, p in numbered for name, value in p.parameter.items()]:
            session.connection().exec_driver_sql(
                "INSERT INTO parameters (particle_id, name, value) VALUES (?, ?, ?)", scores
            )
        session.commit()

    def generation(self, t: int, statistics: bool = False) -> Generation:
        columns = [
            _rows.Model.m,
            _rows.Particle.w,
            _rows.Sample.distance,
            _rows.SummaryStatistic.value if statistics else sa.null(),
        ]
        joined = (
            sa.join(_rows.Population, _rows.Model).join(_rows.Particle).join(_rows.Sample).join(_rows.SummaryStatistic)
        )
        query = sa.select(*columns).select_from(joined).where(_rows.Population.t == t).order_by(_rows.Particle.id)
        return Generation(*map(np.array, zip(*self._session.execute(query), strict=True)))


def stored_identity(path: Path) -> dict[str, Any] | None:
    """What the run in `path` is of, or None if there is no such file."""
    if any(mark in str(path) for mark in "?%"):
        raise InputError(f"{path} has ? or % in it, which pyabc cannot open. Choose another place for the database.")
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return None
    try:
        with closing(sqlite3.connect(path)) as connection:
            [(text,)] = connection.execute("SELECT json_parameters FROM abc_smc").fetchall()
        identity = json.loads(text)
        version = identity["format_version"]
    except (sqlite3.Error, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} exists and is not a run of select_tree. Choose another name for the database."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this hemabayes reads up to {FORMAT_VERSION}. Upgrade hemabayes."
        )
    return identity


def check_resumable(path: Path, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    for key, value in json.loads(json.dumps(wanted)).items():
        if stored[key] != value:
            was = f" ({stored[key]}, and now {value})" if len(f"{stored[key]}{value}") < 100 else ""
            raise InputError(
                f"{path} cannot be resumed: it was started with a different choice of {key.replace('_', ' ')}{was}. "
                "Repeat the original call, or move that file away to start afresh."
            )


def create_run(path: Path, engine: Any, observed: dict[str, np.ndarray], identity: Mapping[str, Any]) -> None:
    with writing(path, overwrite=True) as partial:
        partial.touch()
        engine.new(
            f"sqlite:///{partial}", observed, meta_info=json.dumps({**identity, "format_version": FORMAT_VERSION})
        )
        with closing(sqlite3.connect(partial)) as connection:
            connection.executescript(
                "".join(f"CREATE INDEX {table}_by_{key} ON {table} ({key});" for table, key in _INDEXED)
            )
