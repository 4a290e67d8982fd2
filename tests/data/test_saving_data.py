from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from small_experiment import dataset, refused, saved, wide

from hemabayes.data.dataset import check_dataset, data_hash, make_dataset
from hemabayes.data.export import write_counts, write_csv
from hemabayes.data.netcdf import load_dataset, save_dataset
from hemabayes.data.reading import read_counts
from hemabayes.data.reshaping import filter_reads
from hemabayes.files import writing

AWKWARD = ["=1+1", "<script>", "CD4+, naïve", "-x", "@a", "'=b", 'say "T"', "NK 56", "a;b"]
WRITERS = {
    "netCDF": lambda **options: save_dataset(dataset(), "out", **options),
    "table": lambda **options: write_csv(wide(), "out", **options),
    "counts": lambda **options: write_counts(dataset(), "other", "out", **options),
}


def random_dataset(seed):
    rng = np.random.default_rng(seed)
    shape = (rng.integers(2, 30), *rng.integers(1, 5, 2))
    counts = rng.integers(1, 10 ** rng.integers(1, 7), shape) * (rng.random(shape) < 0.7)
    counts[0] += 1
    sampled = rng.random(shape[1:]) < 0.7
    sampled[0] = sampled[:, 0] = True
    return check_dataset(
        make_dataset(
            counts / 1000 if seed % 2 else counts,
            cell_types=rng.permutation(AWKWARD)[: shape[1]].tolist(),
            days=np.sort(rng.choice(2000, shape[2], replace=False)),
            barcodes=[f"{number:04}" for number in rng.choice(9999, shape[0], replace=False)],
            sampled=sampled,
            sample_size=np.where(sampled, rng.integers(1, 10**6, shape[1:]) / 1000, np.nan),
            total=np.where(sampled, 1e12, np.nan),
            marked_cells=5000,
            time_unit=str(rng.choice(["days", "weeks", "months"])),
        )
    )


@pytest.mark.parametrize("seed", range(24))
def test_any_data_set_survives_a_table_and_a_sheet(seed):
    data, ending = random_dataset(seed), ["csv", "tsv", "txt.gz"][seed % 3]
    write_counts(data, f"counts.{ending}", f"sheet.{ending}")
    xr.testing.assert_identical(read_counts(f"counts.{ending}", f"sheet.{ending}"), data)


@pytest.mark.parametrize("seed", range(12))
def test_any_data_set_survives_a_shuffled_long_table(seed):
    counts = random_dataset(seed)["counts"]
    rows = counts.to_series().loc[lambda count: count > 0].sample(frac=1, random_state=seed)
    write_csv(rows, "long.csv")
    found = read_counts("long.csv", time_unit="days")["counts"]
    xr.testing.assert_equal(found.reindex_like(counts, fill_value=0), counts)


@pytest.mark.parametrize("seed", range(4))
def test_any_data_set_survives_netcdf(seed):
    data = random_dataset(seed)
    save_dataset(data, "data.nc")
    xr.testing.assert_identical(load_dataset("data.nc"), data)
    assert data_hash(read_counts("data.nc")) == data_hash(data)


def test_a_filter_is_remembered_in_both_formats():
    data = filter_reads(dataset(), 100)
    save_dataset(data, "data.nc")
    write_counts(data, "counts.csv", "sheet.csv")
    xr.testing.assert_identical(load_dataset("data.nc"), data)
    del data["removed"], data.attrs["removed_barcodes"]
    xr.testing.assert_identical(read_counts("counts.csv", "sheet.csv"), data)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"hemabayes_kind": "dataset", "format_version": 99}, "format version 99"),
        ({"hemabayes_kind": "gmm"}, "saved result"),
    ],
)
def test_other_saved_files_are_told_apart(attributes, message):
    dataset().assign_attrs(attributes).to_netcdf("data.nc", engine="h5netcdf")
    with refused("data.nc", message):
        load_dataset("data.nc")


def test_exported_text_cannot_run_as_a_formula_but_numbers_stay_numbers():
    write_csv(pd.DataFrame({"=a": ["+b", "<script>"], "x": [-1.5, 2]}, pd.Index(["@c", "d"], name="-e")), "out")
    assert Path("out").read_text() == "'-e,'=a,x\n'@c,'+b,-1.5\nd,<script>,2\n"


@pytest.mark.parametrize("writer", WRITERS)
def test_nothing_is_overwritten_unasked(writer):
    saved("precious", "out")
    with refused("out already exists", "--overwrite"):
        WRITERS[writer]()
    assert [(file.name, file.read_bytes()) for file in Path().iterdir()] == [("out", b"precious")]
    WRITERS[writer](overwrite=True)
    assert Path("out").read_bytes() != b"precious"


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else():
    saved("precious", "out")
    with pytest.raises(KeyboardInterrupt), writing("out", overwrite=True) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in Path().iterdir()] == [("out", "precious")]


def test_a_data_set_that_netcdf_cannot_hold_leaves_no_file():
    with refused("data.nc cannot be written"):
        save_dataset(dataset().assign_attrs(notes={"a": 1}), "data.nc")
    assert list(Path().iterdir()) == []


def test_a_place_that_cannot_be_written_is_named():
    with refused("cannot be written"):
        write_csv(wide(), Path(saved("text", "file")) / "out.csv")
