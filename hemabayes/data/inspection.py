"""What a data set holds and what it can support, before any fit."""

from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from hemabayes.data.dataset import blocks, check_dataset, check_fittable, depths, grid_values
from hemabayes.data.floor import upstream_floor
from hemabayes.data.outliers import outlying_samples
from hemabayes.data.phrases import listing
from hemabayes.errors import DataError
from hemabayes.units import DAYS_PER

_UNSORTED = ("bulk", "unsorted", "whole", "wb", "pb", "pbmc", "mnc", "wbc", "total")


@dataclass(frozen=True, repr=False)
class Inspection:
    """A description of a data set. `depth` and `clones` are time × cell type, NaN where unsampled."""

    summary: str
    fittable: bool
    outliers: tuple[str, ...]
    caveats: tuple[str, ...]
    estimable: tuple[str, ...]
    cell_types: tuple[str, ...]
    days: tuple[float, ...]
    time_unit: str
    _depth: tuple[tuple[float, ...], ...]
    _clones: tuple[tuple[float, ...], ...]

    @property
    def depth(self) -> pd.DataFrame:
        return self._frame(self._depth)

    @property
    def clones(self) -> pd.DataFrame:
        return self._frame(self._clones)

    def __repr__(self) -> str:
        parts = [self.summary]
        parts += [f"{title}\n{table.to_string()}" for title, table in self._tables().items()]
        parts += ["\n".join([title, *(f"- {line}" for line in lines)]) for title, lines in self._lists().items()]
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [f"<p>{escape(self.summary)}</p>"]
        parts += [f"<h4>{title}</h4>{table.to_html(border=0)}" for title, table in self._tables().items()]
        for title, lines in self._lists().items():
            parts.append(f"<h4>{title}</h4><ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>")
        return f"<div>{''.join(parts)}</div>"

    def _frame(self, rows: tuple[tuple[float, ...], ...]) -> pd.DataFrame:
        times = pd.Index([day / DAYS_PER[self.time_unit] for day in self.days], name=self.time_unit[:-1])
        return pd.DataFrame(list(rows), index=times, columns=list(self.cell_types))

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"Depth of each sample (- is not sampled)": self.depth, "Clones seen": self.clones}
        return {title: table.map(_amount).rename(index="{:g}".format) for title, table in tables.items()}

    def _lists(self) -> dict[str, tuple[str, ...]]:
        lists = {
            "Outlying samples": self.outliers or ("None.",),
            "Caveats": self.caveats,
            "What can be estimated": self.estimable,
        }
        return {title: lines for title, lines in lists.items() if lines}


def inspect_data(data: xr.Dataset) -> Inspection:
    """Describe the grid of samples, their depths and clones, outliers, and what can be estimated."""
    data = check_dataset(data)
    sampled, counts = data["sampled"].values, data["counts"].values
    clones = np.sum([np.count_nonzero(block, axis=0) for block in blocks(counts)], axis=0)
    try:
        check_fittable(data)
    except DataError as error:
        fittable, estimable = False, [f"Nothing yet. {error}"]
    else:
        fittable, estimable = True, _estimable(data)
    return Inspection(
        _summary(data),
        fittable,
        tuple(outlying_samples(data, clones)),
        tuple(_caveats(data)),
        tuple(estimable),
        tuple(data["cell_type"].values.tolist()),
        tuple(data["time"].values.tolist()),
        data.attrs["display_time_unit"],
        *(tuple(map(tuple, np.where(sampled, grid, np.nan).T.tolist())) for grid in (depths(data), clones)),
    )


def _amount(value: float) -> str:
    if np.isnan(value):
        return "-"
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def _barcodes_seen(data: xr.Dataset) -> int:
    return int(np.count_nonzero(data["counts"].values.max(axis=(1, 2))))


def _summary(data: xr.Dataset) -> str:
    seen = _barcodes_seen(data)
    return (
        f"{data.sizes['barcode']:,} barcodes, {seen:,} of them seen, in {int(data['sampled'].sum())} "
        f"samples of {listing(data['cell_type'].values, 20)}. Counts are {data.attrs['count_kind']} and "
        f"sum to {_amount(float(data['counts'].values.sum()))}."
    )


def _caveats(data: xr.Dataset) -> list[str]:
    caveats = [upstream_floor(data)]
    if "min_reads" in data.attrs and "filter_effect" in data.attrs:
        caveats.append(
            f"Keeping barcodes that reach {data.attrs['min_reads']:,} reads moved correlations between cell "
            f"types by up to {data.attrs['filter_effect']:.2g}. Depths are from before that filter."
        )
    if (marked := data.attrs.get("marked_cells")) and marked < (seen := _barcodes_seen(data)):
        caveats.append(
            f"{seen:,} barcodes were seen, more than the {marked:,} marked cells. Check that number, and "
            "whether sequencing errors were merged into their true barcodes."
        )
    if mixed := [name for name in data["cell_type"].values if name.casefold() in _UNSORTED]:
        caveats.append(
            f"{listing(mixed)} seems to be unsorted cells, a mixture of types that no tree describes. "
            "Leave it out by choosing the others with --cell-types."
        )
    return [caveat for caveat in caveats if caveat]


def _estimable(data: xr.Dataset) -> list[str]:
    sampled, types = data["sampled"].values, data["cell_type"].values
    per_time = sampled.sum(axis=0)
    lines = [
        f"Rates of hidden compartments rest on {(per_time * (per_time - 1) // 2).sum()} same-time pairs of "
        f"samples at {(per_time >= 2).sum()} times."
    ]
    never = np.argwhere(np.triu(sampled.astype(int) @ sampled.T.astype(int) == 0, k=1))
    if len(never):
        pairs = listing(f"{types[one]} with {types[other]}" for one, other in never)
        lines.append(f"Never sampled together, so weak evidence on the tree: {pairs}.")
    with_total = (sampled & np.isfinite(grid_values(data, "total"))).any(axis=1)
    lines.append(_production(types, with_total, "marked_cells" in data.attrs))
    if unknown := int((sampled & np.isnan(grid_values(data, "sample_size"))).sum()):
        lines.append(f"Sample sizes are unknown for {unknown} of {sampled.sum()} samples, and are estimated.")
    if "marked_cells" not in data.attrs:
        lines.append("The number of marked cells is unknown, and is estimated. Give it with --marked-cells.")
    return lines


def _production(types: np.ndarray, with_total: np.ndarray, knows_marked: bool) -> str:
    if not with_total.any():
        return (
            "Without blood totals, production rates are not identified, and fate probabilities only echo "
            "the prior. Give totals in the sheet or with --total."
        )
    if not with_total.all():
        lacking = listing(types[~with_total])
        return f"Production rates of {lacking} are not identified: they have no blood totals."
    if not knows_marked:
        return "Blood totals fix production rates up to a common factor, set by the number of marked cells."
    return "Blood totals and the number of marked cells identify the production rates."
