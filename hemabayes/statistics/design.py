"""What was sampled, and which statistics of those samples are used."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from hemabayes.data.dataset import blocks, check_dataset, check_fittable, depths, grid_values, sample_labels
from hemabayes.data.phrases import listing
from hemabayes.data.removed import kept_fractions
from hemabayes.data.reshaping import filter_reads
from hemabayes.errors import DataError, InputError, ModelError, suggest, warn
from hemabayes.model.coordinates import Nuisance
from hemabayes.model.model import Model
from hemabayes.model.priors import Prior

STATISTICS = ("correlations", "across_times", "simpson", "totals")
CORRELATION, ACROSS_TIMES, SIMPSON, TOTAL = range(4)

Statistics = str | Iterable[str]

# Marked cells that were never seen, as a multiple of those that were; and marked cells in one sample.
_UNSEEN = 0.02, 5.0
_SAMPLE_SIZE = Prior.between(100.0, 1e6), (5.0, 1e8)


@dataclass(frozen=True, eq=False)
class Design:
    """The samples of an experiment, as rows (cell type, time) of `samples`, and a table of statistics.

    The arrays `sample_size` to `concentration` (Simpson's index) have one entry for each sample, NaN where unknown.
    `reads` is the depth where counts are reads, and infinite otherwise. A row of `table` is a kind of statistic, its
    two samples, and their row in `pairs`, which lists each sample with itself first. `retained` is the factor by
    which the read filter was seen to change each pair's overlap.
    """

    cell_types: tuple[str, ...]
    days: np.ndarray
    time_unit: str
    samples: np.ndarray
    sample_size: np.ndarray
    total: np.ndarray
    reads: np.ndarray
    depth: np.ndarray
    concentration: np.ndarray
    rows: int
    seen_rows: int
    removed_rows: int
    marked_cells: int | None
    min_reads: int
    statistics: tuple[str, ...]
    pairs: np.ndarray
    table: np.ndarray
    retained: np.ndarray

    @cached_property
    def noise_from_total(self) -> np.ndarray:
        """The samples whose noise follows the paper's formula, with the observed total in it.

        Elsewhere the total is the model's own, so that it is not used twice and production rates cancel.
        """
        return np.isfinite(self.total * self.sample_size) & ("totals" not in self.statistics)

    @property
    def centre(self) -> float:
        """The mean share about which a model's correlations are taken: of every marked cell, or else zero.

        An estimated number of cells must not be used. The statistics' errors would then depend on it, and a
        covariance simulated at one estimate would hold it there, with false precision.
        """
        return 1 / self.marked_cells if self.marked_cells else 0.0

    def passing(self, counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Which barcodes of simulated counts, by sample and barcode, would pass the read filter.

        Without a read depth the simulation counts cells, of which there are `sizes`, where the file may not.
        """
        least = self.min_reads * np.where(np.isfinite(self.reads), 1.0, sizes / self.depth)
        return (counts >= least[:, None] * (1 - 1e-12)).any(axis=0)

    def nuisances(self) -> list[Nuisance]:
        """The number of marked cells, then each cell type's sample size for samples that state none."""
        # Barcodes that a filter removed may be real or artefacts, so they widen the prior and are no floor.
        lost = self.removed_rows / self.rows
        unseen = Prior.between(_UNSEEN[0] + lost / 5, _UNSEEN[1] * (1 + lost)), (1e-3, 30 * (1 + lost))
        marked = Nuisance("marked_cells", self.marked_cells or np.nan)
        found = [marked if self.marked_cells else Nuisance(marked.label, np.nan, *unseen, floor=self.rows)]
        for k, name in enumerate(self.cell_types):
            unknown = np.isnan(self.sample_size[self.samples[:, 0] == k]).any()
            label = f"sample_size[{name}]"
            found.append(Nuisance(label, np.nan, *_SAMPLE_SIZE) if unknown else Nuisance(label, 1.0))
        return found

    def experiment(self, model: Model, values: np.ndarray) -> tuple[float, np.ndarray]:
        """The number of marked cells and each sample's size, given the parameters and then the nuisances."""
        nuisances = values[len(model.parameters) :]
        estimated = nuisances[1 + self.samples[:, 0]]
        return float(nuisances[0]), np.where(np.isnan(self.sample_size), estimated, self.sample_size)

    def samples_in(self, model: Model) -> np.ndarray:
        """`samples`, with cell types numbered as the model numbers them."""
        if missing := [name for name in self.cell_types if name not in model.cell_types]:
            raise ModelError(
                f"Model {model.name} has no cell type {listing(missing)}; its types are {listing(model.cell_types)}. "
                "Rename them to match the data, or leave those out with hb.subset or --cell-types."
            )
        order = np.array([model.cell_types.index(name) for name in self.cell_types])
        return np.column_stack([order[self.samples[:, 0]], self.samples[:, 1]])

    def unscaled_types(self, model: Model) -> list[str]:
        """The model's cell types whose number in the blood no statistic depends on."""
        scaled = np.isfinite(self.total) if "totals" in self.statistics else self.noise_from_total
        known = {self.cell_types[k] for k in self.samples[scaled, 0]}
        return [name for name in model.cell_types if name not in known]

    def describe(self) -> pd.DataFrame:
        """What each statistic is, indexed by a label such as correlations[Gr,T,day 30]."""
        first, second = self.samples[self.table[:, 1]], self.samples[self.table[:, 2]]
        types = np.array(self.cell_types, object)
        frame = pd.DataFrame(
            {
                "kind": np.array(STATISTICS, object)[self.table[:, 0]],
                "cell_type": types[first[:, 0]],
                "other_type": types[second[:, 0]],
                "day": self.days[second[:, 1]],
            }
        )
        labels = [
            f"{kind}[{one if one == other else f'{one},{other}'},day {day:.10g}]"
            for kind, one, other, day in frame.itertuples(index=False)
        ]
        return frame.set_axis(pd.Index(labels, name="statistic"))


def chosen_statistics(statistics: Statistics) -> tuple[str, ...]:
    names = [statistics] if isinstance(statistics, str) or not isinstance(statistics, Iterable) else list(statistics)
    for name in names or [""]:
        if name not in STATISTICS:
            raise InputError(f"statistics has {name!r}, which is unknown. {suggest(name, STATISTICS)}")
    return tuple(name for name in STATISTICS if name in names)


def informative_statistics(data: xr.Dataset) -> tuple[str, ...]:
    """The correlations, and the totals if any are known."""
    known = np.isfinite(grid_values(data, "total")[data["sampled"].values]).any()
    return ("correlations", "totals") if known else ("correlations",)


def available_statistics(data: xr.Dataset) -> tuple[str, ...]:
    repeated = (data["sampled"].values.sum(axis=1) > 1).any()
    return (*informative_statistics(data), "simpson", *["across_times"] * int(repeated))


def fittable(data: xr.Dataset) -> xr.Dataset:
    """The checked data set, without the samples of which no model can say anything."""
    data = check_dataset(data)
    counts = data["counts"].values
    flat, early = counts.min(axis=0) == counts.max(axis=0), data["time"].values == 0
    for useless, reason in ((early, "no marked cell has matured by day 0"), (flat, "every barcode has the same count")):
        if (useless := useless & data["sampled"].values).any():
            warn(f"Left out of the fit, because {reason}: {listing(sample_labels(data, useless))}.")
            data = check_dataset(data.assign(counts=data["counts"].where(~data["sampled"].copy(data=useless), 0)))
    if "min_reads" in data.attrs and data["counts"].values.max(axis=(1, 2)).min() < data.attrs["min_reads"]:
        # Some barcodes passed the filter only in samples that have since been left out.
        data = filter_reads(data, data.attrs["min_reads"])
    check_fittable(data)
    if data.attrs.get("marked_cells", np.inf) < data.sizes["barcode"]:
        raise DataError(
            f"marked_cells is {data.attrs['marked_cells']:,}, but the data have {data.sizes['barcode']:,} barcodes. "
            "Give at least that many, or leave it out to have it estimated."
        )
    present = data["sampled"].values.any(axis=1)
    return data if present.all() else data.isel(cell_type=present)


def design_of(data: xr.Dataset, statistics: Statistics) -> Design:
    """The design of a data set that `fittable` returned."""
    statistics, sampled = chosen_statistics(statistics), data["sampled"].values
    samples, depth, kind = np.argwhere(sampled), depths(data)[sampled].astype(float), data.attrs["count_kind"]
    size, total = (grid_values(data, name)[sampled] for name in ("sample_size", "total"))
    counts = data["counts"].values
    sums = counts.sum(axis=0, dtype=float)
    squares = sum(np.square(run, dtype=float).sum(axis=0) for run in blocks(counts))
    kept_share = sums[sampled] / depth if "min_reads" in data.attrs else np.ones(len(depth))
    pairs, table = _tables(samples, np.isfinite(total), statistics)
    for code, name in enumerate(STATISTICS):
        if name in statistics and code not in table[:, 0]:
            lack = "no blood totals. Give them" if code == TOTAL else "no cell type sampled twice. Add samples"
            raise DataError(f"statistics has {name!r}, but the data have {lack}, or leave that statistic out.")
    return Design(
        cell_types=tuple(data["cell_type"].values.tolist()),
        days=data["time"].values.astype(float),
        time_unit=data.attrs["display_time_unit"],
        samples=samples,
        sample_size=np.where(np.isnan(size), depth, size) if kind == "cells" else size,
        total=total,
        reads=depth if kind == "reads" else np.full(len(depth), np.inf),
        depth=depth,
        concentration=np.asarray(squares)[sampled] / sums[sampled] ** 2,
        rows=data.sizes["barcode"],
        seen_rows=int(counts.any(axis=(1, 2)).sum()),
        removed_rows=data.attrs.get("removed_barcodes", 0),
        marked_cells=data.attrs.get("marked_cells"),
        min_reads=int(data.attrs.get("min_reads", 0)),
        statistics=statistics,
        pairs=pairs,
        table=table,
        retained=kept_fractions(data)[*pairs.T] / kept_share[pairs].prod(axis=1),
    )


def _tables(samples: np.ndarray, has_total: np.ndarray, statistics: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    each = range(len(samples))
    together = np.argwhere(np.triu(samples[:, 1, None] == samples[:, 1], k=1)).tolist()
    members = (
        sorted(together, key=lambda pair: (samples[pair[0], 0], samples[pair[1], 0])),
        [[a, a + 1] for a in each[:-1] if samples[a, 0] == samples[a + 1, 0]],
        [[a, a] for a in each],
        [[a, a] for a in each if has_total[a]],
    )
    pairs = {(a, a): a for a in each}
    table = [
        (kind, a, b, pairs.setdefault((a, b), len(pairs)))
        for kind, name in enumerate(STATISTICS)
        if name in statistics
        for a, b in members[kind]
    ]
    return np.array(list(pairs), np.int64), np.array(table, np.int64).reshape(-1, 4)
