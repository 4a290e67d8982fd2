"""The models to choose among, and their weights before the data."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hemabayes.data.phrases import listing
from hemabayes.errors import InputError, ModelError, suggest
from hemabayes.model.loading import ModelLike, load_model
from hemabayes.model.model import Model, labelled_entries
from hemabayes.model.trees import all_trees
from hemabayes.statistics.design import Design


def candidate_models(
    models: Iterable[ModelLike] | None, design: Design, priors: Mapping[str, Any] | None = None
) -> list[Model]:
    """The models, or every three-stage tree. Each takes those of `priors` for which it has a parameter."""
    priors = dict(labelled_entries("priors", priors or {}))
    if models is None:
        deaths = {label: priors[label] for name in design.cell_types if (label := f"death[{name}]") in priors}
        models = all_trees(design.cell_types, priors=deaths)
    if isinstance(models, str | os.PathLike | Model | Mapping) or not isinstance(models, Iterable):
        raise InputError("models must be a list of models, names or files. Put a single one in brackets.")
    loaded = [load_model(model) for model in models]
    if not loaded:
        raise InputError("models is empty. List some, or leave it out to compare every three-stage tree.")
    names = [model.name for model in loaded]
    labels = {label: None for model in loaded for label in model.labels}
    for model in loaded:
        if names.count(model.name) > 1:
            raise ModelError(f"Two models are named {model.name}. Rename one in its file, or with model.renamed(...).")
        if set(model.cell_types) != set(design.cell_types):
            raise ModelError(
                f"Model {model.name} has the cell types {listing(model.cell_types)}, but the data have "
                f"{listing(design.cell_types)}. Fits to different sets of cell types cannot be compared. "
                "Give every model the data's types, or use hb.subset or hb.lump on the data."
            )
    for label in priors:
        if label not in labels:
            raise ModelError(f"priors: no model has a parameter {label}. {suggest(label, labels)}")
    return [model.with_priors({k: prior for k, prior in priors.items() if k in model.labels}) for model in loaded]


def model_weights(weights: Mapping[str, float] | Iterable[float] | None, models: list[Model]) -> np.ndarray:
    """Prior probabilities from relative weights, given in order or by name. An unnamed model has weight 1."""
    names = [model.name for model in models]
    if weights is None or hasattr(weights, "keys"):
        named = {} if weights is None else dict(weights)  # type: ignore[arg-type]
        for name in named:
            if name not in names:
                raise InputError(f"prior_weights: there is no model {name}. {suggest(name, names)}")
        weights = [named.get(name, 1.0) for name in names]
    try:
        values = np.array(list(weights), float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(names),) or not (values >= 0).all() or not 0 < values.sum() < np.inf:
        raise InputError(
            f"prior_weights must be {len(names)} numbers, none negative and not all zero. Give one a model."
        )
    return values / values.sum()
