"""What cannot be determined or believed, whichever engine is used."""

import numpy as np
import xarray as xr

from hemabayes.data.floor import upstream_floor
from hemabayes.data.phrases import listing
from hemabayes.data.removed import uncorrected_filter
from hemabayes.inference.derived import derived_quantities
from hemabayes.model.model import Model
from hemabayes.statistics.design import Design


def free_scales(model: Model, design: Design) -> list[list[int]]:
    """Groups of production rates, one for each cell type, that can be multiplied together without effect."""
    groups = []
    for name in design.unscaled_types(model):
        inflows = [k for k, p in enumerate(model.parameters) if p.target == name and not (p.fixed and p.value == 0)]
        if inflows and all(model.parameters[k].kind == "production" and not model.parameters[k].fixed for k in inflows):
            groups.append(inflows)
    return groups


def unscaled_labels(model: Model, design: Design) -> list[str]:
    """The rates in `free_scales`, and the derived quantities that depend on them."""
    members = [k for group in free_scales(model, design) for k in group]
    probes = np.ones((2, len(model.parameters)))
    # Powers of a transcendental number leave no ratio as it was by coincidence.
    probes[1, members] = (np.pi / 2) ** np.arange(1, len(members) + 1)
    moved = [label for label, (before, after) in derived_quantities(model, probes).items() if before != after]
    return [*(model.labels[k] for k in sorted(members)), *moved]


def design_caveats(model: Model, design: Design, data: xr.Dataset) -> list[str]:
    caveats = [text for text in (upstream_floor(data), uncorrected_filter(data)) if text]
    if types := [str(model.parameters[group[0]].target) for group in free_scales(model, design)]:
        unused = np.isfinite(design.total).any() and "totals" not in design.statistics
        remedy = "Add 'totals' to the statistics" if unused else "Give blood totals"
        caveats.append(
            f"Production rates of {listing(types, 24)} are not identified, nor the fate probabilities that depend "
            f"on them: shares of a sample do not say how many cells are made. {remedy} to estimate them."
        )
    return caveats


def growth_caveats(model: Model, design: Design, values: np.ndarray) -> list[str]:
    """A warning for each compartment that, in over a tenth of the rows of `values`, grows beyond belief."""
    caveats, signs = [], {"self_renewal": 1, "differentiation": -1, "death": -1}
    for name in model.hidden:
        net = values[:, : len(model.parameters)] @ [signs.get(p.kind, 0) * (p.source == name) for p in model.parameters]
        if np.mean(net * design.days[-1] / model.days_per_unit > np.log(1e9)) > 0.1:
            caveats.append(
                f"The fit lets {name} multiply more than a billionfold by day {design.days[-1]:g}, which no animal "
                "could. Growth may be standing in for a few dominant clones. "
                f"Narrow the prior of self_renewal[{name}], or fix it."
            )
    return caveats
