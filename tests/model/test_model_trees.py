import pytest
from twins import daily

import hemabayes as hb

TYPES = ["Gr", "Mono", "T", "B", "NK", "TB"]


@pytest.mark.parametrize(("size", "bell_number"), [(1, 1), (2, 2), (3, 5), (4, 15), (5, 52), (6, 203)])
def test_every_partition_is_listed_once(size, bell_number):
    trees = hb.all_trees(TYPES[:size])
    partitions = {
        frozenset(frozenset(t for t in tree.cell_types if tree.parents(t) == (p,)) for p in tree.hidden[1:])
        for tree in trees
    }
    assert len(trees) == len(partitions) == len({tree.name for tree in trees}) == bell_number
    assert all(tree.cell_types == tuple(TYPES[:size]) for tree in trees)


def test_trees_are_named_by_their_groups_with_fewest_progenitors_first():
    names = [tree.name for tree in hb.all_trees(["Gr", "T", " B "])]
    assert names == ["Gr+T+B", "Gr+T|B", "Gr+B|T", "Gr|T+B", "Gr|T|B"]


def test_shared_priors_reach_every_tree():
    for tree in hb.all_trees(["Gr", "Ery"], priors={"death[Ery]": (0.01, 0.04), "self_renewal[HSC]": (0.1, 0.2)}):
        table = tree.to_dataframe()[["prior_lower", "prior_upper"]]
        assert table.loc["death[Ery]"].tolist() == pytest.approx([0.01, 0.04])
        assert table.loc["self_renewal[HSC]"].tolist() == pytest.approx([0.1, 0.2])
        assert tree.values["death[Ery]"] == pytest.approx(0.02)


def test_awkward_names_give_distinct_trees_and_one_warning_each():
    types = ["HSC", "P1", "HSC+P1"]
    with pytest.warns(hb.HemabayesWarning, match="No published death rate") as caught:
        trees = hb.all_trees(types)
    assert len(caught) == 3 and len({tree.name for tree in trees}) == 5
    assert all(tree.cell_types == tuple(types) for tree in trees)


@pytest.mark.parametrize(
    ("types", "message"),
    [("Gr", "a list"), ([], "a list"), (None, "a list"), (["T", "T"], "distinct"), (list("abcdefgh"), "limit is 7")],
)
def test_bad_lists_of_types_are_refused(types, message):
    with pytest.raises(hb.InputError, match=message):
        hb.all_trees(types)


def with_default_death(name):
    return daily(**{"Stem": {"initial": 1, "production": {name: 1}}, name: {"death": {}}})


@pytest.mark.parametrize(
    ("names", "per_five_days"),
    [
        (["Gr", "granulocytes", "Neutrophil", "CD15+"], 0.8),
        (["Mono", "Monocytes", "CD14"], 0.3),
        (["T", "T cells", "T-cell", "CD3", "CD4 T", "TB"], 0.04),
        (["B", "B_cells", "CD20"], 0.08),
        (["NK", "NK_56", "natural killer", "CD16+ NK"], 0.4),
        (["GrMono", "Gr+Mono"], 0.6),
    ],
)
def test_known_types_get_the_papers_death_rates_in_the_models_unit(names, per_five_days):
    for name in names:
        row = with_default_death(name).to_dataframe().loc[f"death[{name}]"]
        found = [row["prior_lower"] * 2, row["value"], row["prior_upper"] / 2]
        assert found == pytest.approx([per_five_days / 5] * 3)


@pytest.mark.parametrize("name", ["Ery", "CD3-", "CD3- CD56+", "NKT", "non-T", "T and NK"])
def test_other_types_get_a_wide_prior_and_a_warning(name):
    with pytest.warns(hb.HemabayesWarning, match="No published death rate"):
        row = with_default_death(name).to_dataframe().loc[f"death[{name}]"]
    assert [row["prior_lower"], row["value"], row["prior_upper"]] == pytest.approx([0.002, 0.04, 0.8])


def test_every_tree_loads_by_its_name():
    for tree in hb.all_trees(["Gr+Mono", "T", "B"]):
        assert hb.load_model(tree.name).outline() == tree.outline()
        assert hb.load_model(tree.name).name == tree.name
