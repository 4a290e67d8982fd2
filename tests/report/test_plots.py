import numpy as np
import pandas as pd
import pytest
from experiments import DAYS, MODEL, experiment, posterior, selection, two_progenitors, weighted_fit
from matplotlib import pyplot
from numpy.testing import assert_allclose

import hemabayes as hb
from hemabayes.model.loading import named_models

STUDY = pd.DataFrame({"parameter": ["a", "b"] * 5, "estimate": np.arange(1, 11), "truth": 5})
PLOTS = {
    "tree": lambda: [weighted_fit()],
    "clone_trajectories": lambda: [experiment()],
    "correlations": lambda: [posterior()],
    "predictive_check": lambda: [posterior()],
    "prior_posterior": lambda: [posterior()],
    "gmm_posterior": lambda: [weighted_fit(), posterior()],
    "fate_probabilities": lambda: [posterior()],
    "self_renewal": lambda: [{"GMM": weighted_fit(), "NUTS": posterior()}],
    "tree_probabilities": lambda: [selection()],
    "shared_progenitors": lambda: [selection()],
    "abc_progress": lambda: [selection()],
    "recovery": lambda: [STUDY],
}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def is_whole(figure):
    figure.canvas.draw()
    used, page = figure.get_tightbbox(), figure.bbox_inches.padded(0.02)
    return page.contains(*used.min) and page.contains(*used.max)


@pytest.mark.bayesian
@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_draws_on_given_axes_or_its_own_and_nothing_is_cut_off(name):
    plot, given = getattr(hb.plots, name), pyplot.subplots()[1]
    assert plot(*PLOTS[name](), ax=given) is given
    assert len(pyplot.get_fignums()) == 1
    ax = plot(*PLOTS[name]())
    assert ax.get_xlabel() or ax.get_title()
    assert is_whole(ax.figure)


@pytest.mark.parametrize("name", named_models())
def test_no_boxes_of_a_diagram_overlap(name):
    ax = hb.plots.tree(name)
    assert is_whole(ax.figure)
    boxes = [text.get_bbox_patch().get_window_extent() for text in ax.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_the_points_of_a_correlation_plot_are_the_data_in_its_own_unit():
    points = next(line for line in hb.plots.correlations(experiment()).lines if line.get_marker() == "o")
    counts = experiment()["counts"].values
    assert_allclose(points.get_xdata(), np.array(DAYS) / 30)
    assert_allclose(points.get_ydata(), [np.corrcoef(counts[:, :2, t].T)[0, 1] for t in range(len(DAYS))])


def test_colours_stay_with_cell_types():
    few = hb.plots.cell_type_colours(["T", "Gr"])
    many = hb.plots.cell_type_colours(["Ery", "Gr", "NK_16", "T"])
    assert few.items() <= many.items()
    assert len(set(many.values())) == 4


def test_a_name_that_looks_like_mathematics_is_drawn_as_text():
    assert is_whole(hb.plots.tree(two_progenitors(("$\\nonsense$", "Mono", "T"))).figure)


def test_results_and_models_show_as_tables_in_a_notebook():
    assert all("<table" in shown._repr_html_() for shown in (MODEL, weighted_fit(), selection()))


@pytest.mark.parametrize(
    "mistake",
    [
        lambda fit: hb.plots.tree_probabilities(fit),
        lambda fit: hb.plots.predictive_check(fit),
        lambda fit: hb.plots.tree(fit, ax=[]),
        lambda fit: hb.bayes.compare_with_gmm(fit, None),
        lambda fit: hb.save("fit.nc", fit),
        lambda fit: hb.load(fit),
        lambda fit: hb.fit_gmm(experiment(), fit.model, fixed=["initial[HSC]"]),
        lambda fit: hb.fit_gmm(fit.model, experiment()),
    ],
)
def test_the_wrong_kind_of_argument_is_an_input_error(mistake):
    with pytest.raises(hb.InputError, match=r"Give|Pass"):
        mistake(weighted_fit())
