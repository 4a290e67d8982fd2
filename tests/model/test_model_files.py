import math
import re
import time

import pytest
import twins
import yaml

import hemabayes as hb
from hemabayes.errors import LimitError, ModelError
from hemabayes.model.loading import named_models

FILE = """\
name: small
time_unit: 5 days
compartments:
  HSC:
    initial: 0.1
    self_renewal: 0.03
    differentiation: {Pro: 0.02}
  Pro:
    initial: 0.9
    death: 0.005
    production: {Gr: 36, T: 10}
  Gr: {death: 0.26}
  T: {death: 0.11}
"""
VALUES = {
    "self_renewal[HSC]": 0.03,
    "differentiation[HSC>Pro]": 0.02,
    "production[Pro>Gr]": 36,
    "production[Pro>T]": 10,
    "death[Pro]": 0.005,
    "death[Gr]": 0.26,
    "death[T]": 0.11,
    "initial[HSC]": 0.1,
    "initial[Pro]": 0.9,
}


@pytest.fixture
def load(tmp_path):
    def loaded(text, encoding="utf-8"):
        (tmp_path / "tree.yaml").write_bytes(text.encode(encoding))
        return hb.load_model(tmp_path / "tree.yaml")

    return loaded


def edited(old, new):
    assert old in FILE
    return FILE.replace(old, new)


def test_a_file_gives_its_labels_and_values(load):
    model = load(FILE)
    assert model.values.to_dict() == VALUES
    assert (model.name, model.days_per_unit) == ("small", 5)
    assert (model.hidden, model.cell_types, model.roots) == (("HSC", "Pro"), ("Gr", "T"), ("HSC",))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (FILE, "utf-8-sig"),
        (FILE, "utf-16"),
        (FILE.replace("\n", "  \r\n\r\n"), "utf-8"),
        (FILE.replace("\n", "\t\n"), "utf-8"),
        (FILE.replace(" ", "\u00a0"), "utf-8"),
        (FILE.replace(": ", ":\t"), "utf-8"),
        (f"```yaml\n{FILE}```\n", "utf-8"),
        ("---\n# a comment\n" + FILE, "utf-8"),
        (edited("0.005", "5e-3"), "utf-8"),
        (edited("0.005", "'0.005'"), "utf-8"),
        (edited("0.005", "{value: .005}"), "utf-8"),
        (edited("self_renewal", "Self-Renewal"), "utf-8"),
        (edited("{Gr: 36", "{gr: 36"), "utf-8"),
        (edited("initial: 0.9", "initial: {}"), "utf-8"),
    ],
)
def test_ordinary_variations_give_the_same_model(load, text, encoding):
    assert load(text, encoding) == load(FILE)


def test_compartments_may_come_in_any_order():
    contents = yaml.safe_load(FILE)
    contents["compartments"] = dict(reversed(contents["compartments"].items()))
    model = hb.load_model(contents)
    assert model.hidden == ("HSC", "Pro") and model.values.to_dict() == VALUES


@pytest.mark.parametrize("name", ["NO", "null", "007", "1e3", "<script>", "γδ T"])
def test_names_stay_text(load, name):
    model = load(edited("Gr", name))
    assert model.cell_types == (name, "T")
    assert load(model.to_yaml()) == model


def test_a_half_life_becomes_a_rate(load):
    assert load(edited("0.26", "{half_life: 12 hours}")).values["death[Gr]"] == pytest.approx(10 * math.log(2))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("time_unit: 5 days\n", "", "time_unit is missing"),
        ("5 days", "5", "time_unit: '5' is not a length of time"),
        ("5 days", "0 days", "not a length of time"),
        ("name:", "nmae:", "unknown key 'nmae'. Did you mean name?"),
        ("self_renewal", "self_renwal", "compartments.HSC: unknown key 'self_renwal'. Did you mean self_renewal?"),
        ("0.03", "-0.03", "HSC.self_renewal: -0.03 is negative"),
        ("0.03", "fast", "HSC.self_renewal: 'fast' is not a number"),
        ("0.03", "0,03", "'0,03' is not a number"),
        ("0.03", "nan", "is not a number"),
        ("0.03", "inf", "above the limit"),
        ("0.03", "", "is not a number"),
        ("0.26", "0,26", "line 12: ',26' looks like a decimal comma"),
        ("{Pro: 0.02}", "0.02", "HSC.differentiation: expected names"),
        ("{Pro: 0.02}", "{Prog: 0.02}", "Prog is not a compartment. Did you mean Pro?"),
        ("{Pro: 0.02}", "{Pro: 0.02, HSC: 1}", "HSC > HSC is a cycle"),
        ("T: 10", "T: 10, HSC: 1", "is a cycle"),
        ("T: 10", "T: 10, T: 2", "line 11: T is given twice"),
        ("T: 10", "T: 10, t: 2", "T is given twice"),
        (", T: 10", "", "compartments.T: nothing produces it"),
        ("{death: 0.11}", "{}", "compartments.T: it has no events"),
        ("{death: 0.11}", "0.11", "compartments.T: found '0.11'"),
        ("{death: ", "{self_renewal: 0, death: ", "there is no mature type"),
        ("initial: 0.9", "initial: 0.8", "(HSC 0.1, Pro 0.8) sum to 0.9"),
        ("initial: 0.9", "initial: 90", "90 is above 1"),
        ("    initial", "    #", "no barcode starts anywhere"),
        ("    death", "\tdeath", "line 10: this is not valid YAML"),
        ("T: 10}", "T: 10", "not valid YAML"),
        ("0.26", "{fixed: true}", "fixed but has no value"),
        ("0.26", "{value: 1, fixed: maybe}", "Write true or false"),
        ("0.26", "{value: 1, half_life: 2 days}", "both value and half_life"),
        ("0.03", "{half_life: 2 days}", "only a death rate has a half-life"),
        ("0.26", "{range: [0.5, 0.1]}", "0 < lower < upper"),
        ("0.26", "{range: [0, 0.1]}", "0 < lower < upper"),
        ("0.26", "{range: 0.1}", "Give two ends"),
        ("0.9", "{value: 0.9, range: [0.5, 1]}", "must end below 1"),
        ("0.26", "{prior: {distribution: gama}}", "Did you mean gamma?"),
        ("0.26", "{prior: {distribution: gamma, shape: 2}}", "a gamma prior needs rate"),
        ("0.26", "{prior: {distribution: gamma, shape: 0, rate: 1}}", "shape is zero"),
        ("0.26", "{prior: {distribution: uniform, lower: 2, upper: 1}}", "lower is not below upper"),
        ("0.26", "{prior: {distribution: lognormal, median: 1, sigma: 500}}", "Give a narrower prior"),
        ("0.26", "{half_life_prior: {distribution: exponential, mean: 2}}", "needs unit"),
        (FILE, "# nothing\n", "is empty"),
        (FILE, "- a list\n", "Write 'key: value' entries"),
    ],
)
def test_a_fault_is_named_with_its_file_and_place(load, old, new, message):
    with pytest.raises(ModelError, match=r"tree\.yaml.*" + re.escape(message)):
        load(edited(old, new))


def test_what_is_not_a_model_is_refused():
    with pytest.raises(ModelError, match="Did you mean myeloid-lymphoid"):
        hb.load_model("myeloid_lymphoid")
    with pytest.raises(ModelError, match="is not a model"):
        hb.load_model(3)


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 20}]\n" for k in range(7))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FILE + "#" * 300_000, "limit of 256,000 bytes"),
        ("a: " + "[" * 100_000, "nested more than 10 deep"),
        ("a: &a [*a]", "nested more than 10 deep"),
        (ALIASES, "more than 20,000 entries"),
        ("a: [" + "1," * 120_000 + "]", "more than 20,000 entries"),
        (FILE + "".join(f"  M{k}: {{death: 1}}\n" for k in range(23)), "25 mature types; the limits are 16 and 24"),
        (FILE + "".join(f"  H{k}: {{initial: 0}}\n" for k in range(15)), "17 hidden compartments"),
    ],
    ids=["bytes", "depth", "self-reference", "aliases", "entries", "mature", "hidden"],
)
def test_input_beyond_a_limit_is_refused_quickly(load, text, message):
    start = time.process_time()
    with pytest.raises(LimitError, match=message):
        load(text)
    assert time.process_time() - start < 2


@pytest.mark.parametrize("name", named_models())
def test_named_models_load_under_their_names_and_read_back(load, name):
    model = hb.load_model(name)
    assert model.name == name and model.description
    assert load(model.to_yaml()) == model


def test_the_shipped_models_are_the_papers_six_and_two_more():
    def groups(name):
        model = hb.load_model(name)
        made = [[t for t in model.cell_types if parent in model.parents(t)] for parent in model.hidden]
        return "|".join("+".join(group) for group in made if group)

    assert {name: groups(name) for name in named_models()} == {
        "multipotent-lumped": "GrMono+TB+NK",
        "multipotent": "Gr+Mono+T+B+NK",
        "myeloid-lymphoid": "Gr+Mono|T+B+NK",
        "innate-adaptive": "Gr+Mono+NK|T+B",
        "myeloid-adaptive-nk": "Gr+Mono|T+B|NK",
        "myeloid-t-bnk": "Gr+Mono|T|B+NK",
        "shared-monocytes": "Gr+Mono|Mono+T+B+NK",
        "four-stages": "Gr+Mono|T+B+NK",
    }


def test_priors_and_fixed_values_read_back(load):
    priors = {
        "death[Gr]": ("6 hours", "2 days"),
        "death[T]": {"half_life_prior": {"distribution": "gamma", "shape": 4, "rate": 2, "unit": "weeks"}},
        "initial[HSC]": (0.01, 0.3),
        "production[Pro>T]": {"distribution": "uniform", "lower": 0, "upper": 50},
    }
    model = load(FILE).with_priors(priors).with_fixed({"death[Pro]": 1e-7, "death[Gr]": 0.5})
    assert load(model.to_yaml()) == model
    assert hb.load_model(model.to_dict()) == model


def test_changing_one_share_rescales_the_others_and_not_the_original():
    model = twins.reference("simulation-c")
    changed = model.with_values({"initial[HSC]": 0.4}).values
    assert changed.filter(like="initial").tolist() == pytest.approx([0.4, 0.4, 0.2])
    assert model.values["initial[HSC]"] == 0.1
    with pytest.raises(ModelError, match="would not sum to 1"):
        model.with_values({"initial[HSC]": 0.6, "initial[P1]": 0.6})
    with pytest.raises(ModelError, match=r"Did you mean death\[Gr\]"):
        model.with_values({"death[gr]": 1})


def test_shares_that_sum_to_one_only_to_six_places_can_be_used():
    third = {"initial": {"value": 0.333333, "fixed": True}, "production": {"X": 1}}
    model = twins.daily(A=third, B=third, C=third, X={"death": 1})
    assert model.with_values({"death[X]": 2}).values["death[X]"] == 2


def test_names_are_escaped_in_the_notebook_display(load):
    shown = load(edited("Gr", "<script>"))._repr_html_()
    assert "<script>" not in shown and "&lt;script&gt;" in shown
