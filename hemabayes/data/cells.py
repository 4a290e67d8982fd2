"""Sample sizes and blood totals from what a laboratory measures.

Arguments may be numbers, arrays, or columns of a sample sheet; NaN stands for unknown.
"""

from typing import Any

import numpy as np

from hemabayes.errors import DataError


def sample_size_from_dna(dna_ng: Any, *, marked_fraction: Any, pg_per_cell: Any = 6.6) -> Any:
    """Marked cells in the DNA that went into the PCR. A diploid primate cell holds about 6.6 pg."""
    _check_positive(dna_ng=dna_ng, pg_per_cell=pg_per_cell, marked_fraction=marked_fraction)
    return np.multiply(np.divide(dna_ng, pg_per_cell), marked_fraction) * 1000


def total_from_blood_count(cells_per_ul: Any, *, blood_volume_ml: Any, marked_fraction: Any) -> Any:
    """Marked cells of one type in the whole circulation."""
    _check_positive(cells_per_ul=cells_per_ul, blood_volume_ml=blood_volume_ml, marked_fraction=marked_fraction)
    return np.multiply(np.multiply(cells_per_ul, blood_volume_ml), marked_fraction) * 1000


def effective_size(sizes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The size of one sample as noisy as a weighted mixture of samples, along the first axis.

    With shares w it is 1 / Σ w²/size, which is the sum of the sizes when each weighs by its size.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        size = weights.sum(axis=0) ** 2 / (weights**2 / sizes).sum(axis=0)
    return np.where(np.isclose(size, sizes.sum(axis=0), rtol=1e-12, atol=0), sizes.sum(axis=0), size)


def _check_positive(**quantities: Any) -> None:
    for name, quantity in quantities.items():
        values = np.asarray(quantity)
        if values.dtype.kind not in "iuf" or (values <= 0).any() or np.isinf(values).any():
            raise DataError(f"{name} has a value that is not a positive number. Give NaN where it is unknown.")
        if name == "marked_fraction" and (values > 1).any():
            raise DataError(f"marked_fraction is {np.nanmax(values):g}. Give a fraction: 0.35 for 35%.")
