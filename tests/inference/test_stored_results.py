"""tests/stored holds files as each format version wrote them. They are never regenerated."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from experiments import experiment, selection, weighted_fit
from numpy.testing import assert_allclose

import hemabayes as hb

FIRST = Path(__file__).parents[1] / "stored" / "format-1"


@pytest.mark.parametrize("make", [weighted_fit, selection])
def test_a_result_loads_as_it_was_saved_with_its_provenance(make):
    hb.save(make(), "result.nc")
    loaded = hb.load("result.nc")
    xr.testing.assert_identical(loaded.to_dataset(), make().to_dataset())
    assert repr(loaded) == repr(make())
    assert {"models", "options", "seed", "data_hash", "versions"} <= set(loaded.record)


def test_a_file_is_replaced_only_on_request():
    Path("result.nc").write_text("mine")
    with pytest.raises(hb.InputError, match="already exists"):
        hb.save(weighted_fit(), "result.nc")
    assert Path("result.nc").read_text() == "mine"
    hb.save(experiment(), "result.nc", overwrite=True)
    assert hb.load("result.nc").equals(experiment())


def test_later_formats_and_damaged_files_are_refused():
    weighted_fit().to_dataset().assign_attrs(format_version=99).to_netcdf("later.nc", engine="h5netcdf")
    with pytest.raises(hb.InputError, match="Upgrade hemabayes"):
        hb.load("later.nc")
    Path("cut.nc").write_bytes(Path("later.nc").read_bytes()[:3000])
    with pytest.raises(hb.InputError, match="damaged"):
        hb.load("cut.nc")


@pytest.mark.parametrize("name", ["gmm", "cross_validation", "selection", "evidence", "comparison"])
def test_results_of_format_1_open_whole(name):
    hb.load(FIRST / f"{name}.nc").to_csv("table.csv")
    # Some columns are computed on loading, and their last digit depends on the processor.
    pd.testing.assert_frame_equal(pd.read_csv("table.csv"), pd.read_csv(FIRST / f"{name}.csv"), rtol=1e-13, atol=0)


@pytest.mark.bayesian
def test_a_posterior_of_format_1_opens_whole():
    stored = hb.load(FIRST / "posterior.nc")
    assert hb.bayes.summary(stored).loc["self_renewal[HSC]", "mean"] == pytest.approx(0.0285, rel=0.3)
    assert hb.load_model(hb.bayes.record(stored)["models"][0]) == hb.load_model(FIRST / "model.yaml")


def test_an_abc_run_of_format_1_resumes():
    shutil.copy(FIRST / "abc.db", "abc.db")
    options = {"population": 20, "barcodes": 100, "generations": 3, "workers": 1, "database": "abc.db"}
    course = hb.select_tree(hb.load(FIRST / "data.nc"), **options).course
    assert len(course) == 3
    assert_allclose(course[:2], hb.load(FIRST / "selection.nc").course)
