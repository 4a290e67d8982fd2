"""Plots, available as `hemabayes.plots`. Each takes an optional `ax` and returns the axes that it drew on."""

from hemabayes.report.plots.choice import abc_progress, shared_progenitors, tree_probabilities
from hemabayes.report.plots.curves import clone_trajectories, correlations, predictive_check
from hemabayes.report.plots.diagram import tree
from hemabayes.report.plots.rates import fate_probabilities, gmm_posterior, prior_posterior, recovery, self_renewal
from hemabayes.report.plots.style import cell_type_colours

__all__ = [
    "abc_progress",
    "cell_type_colours",
    "clone_trajectories",
    "correlations",
    "fate_probabilities",
    "gmm_posterior",
    "predictive_check",
    "prior_posterior",
    "recovery",
    "self_renewal",
    "shared_progenitors",
    "tree",
    "tree_probabilities",
]
