import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from experiments import DAYS, MODEL, experiment, two_progenitors

import hemabayes as hb
from hemabayes.cli import main
from hemabayes.data.export import write_counts

SHEET = "sample,cell_type,months\na,Gr,1\nb,T,1\nc,Gr,2\nd,T,2\n"
COUNTS = "barcode,a,b,c,d\nx,1,2,3,4\ny,5,1,7,2\nz,2,9,1,1\n"
CYCLE = "time_unit: day\ncompartments:\n  A: {initial: 1, differentiation: {B: 1}}\n  B: {differentiation: {A: 1}}\n"


def python(*arguments, **variables):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=os.environ | variables)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.bayesian
def test_analyze_goes_from_files_to_a_report_in_which_names_stay_text(capsys):
    model = two_progenitors(("<script>", "=1+1", "T"))
    write_counts(hb.simulate(model, DAYS, barcodes=4000, sample_size=2000, seed=1), "reads.csv", "sheet.csv")
    command = ["analyze", "reads.csv", "--samples", "sheet.csv", "--out", "out", "--quick", "--workers", "1"]
    assert main([*command, "--models", "=1+1+<script>|T", "<script>+=1+1|T"]) == 2
    Path("true.yaml").write_text(model.renamed("=1+1").to_yaml())
    Path("wrong.yaml").write_text(hb.all_trees(model.cell_types)[0].to_yaml())
    command += ["--models", "true.yaml", "wrong.yaml", "--population", "80"]
    assert main(command) == 0
    summary = json.loads(Path("out/summary.json").read_text())
    page = Path("out/report.html").read_text("utf-8")
    assert summary["trees"]["=1+1"] > 0.9
    assert summary["gmm"]["production[P2>T]"] == pytest.approx(10, rel=0.15)
    assert {"mean", "lower", "upper", "r_hat", "ess_bulk"} <= set(summary["posterior"]["self_renewal[HSC]"])
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert not re.findall(r'(?:src|href)="(?!data:|#)', page)
    assert page.index("Which tree") < page.index("<img") < page.index("Methods") < page.index("--seed 1")
    assert pd.read_csv("out/trees.csv").iloc[0, 0] == "'=1+1"
    assert hb.load("out/gmm.nc").estimates.to_dict() == summary["gmm"]
    assert hb.load("out/selection.nc").record["options"]["population"] == 80
    capsys.readouterr()
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert Path("out/report.html").read_text("utf-8") == page


def test_each_step_is_a_command_of_its_own(capsys):
    Path("two.yaml").write_text(MODEL.to_yaml())
    assert main("simulate two.yaml --out reads.tsv --barcodes 3000 --days 30,120,360".split()) == 0
    files = ["reads.tsv", "--samples", "reads-samples.tsv"]
    assert main(["inspect", *files]) == 0
    assert "3,000 barcodes" in capsys.readouterr().out
    fit = "--model two.yaml --restarts 5 --fix initial[HSC]=0.2 --out fit.nc --csv fit.csv"
    assert main(["fit", *files, *fit.split()]) == 0
    assert hb.load("fit.nc").estimates["initial[HSC]"] == 0.2
    assert pd.read_csv("fit.csv", index_col=0).loc["death[T]", "status"] == "fixed"
    select = "--population 30 --generations 2 --barcodes 100 --workers 1 --out trees.nc"
    assert main(["select", *files, *select.split()]) == 0
    assert len(hb.load("trees.nc").probabilities) == 5
    capsys.readouterr()
    assert main(["models", "myeloid-lymphoid"]) == 0
    Path("printed.yaml").write_text(capsys.readouterr().out)
    assert hb.load_model("printed.yaml") == hb.load_model("myeloid-lymphoid")


@pytest.mark.bayesian
def test_the_posterior_command_takes_priors():
    hb.save(experiment(), "data.nc")
    Path("two.yaml").write_text(MODEL.to_yaml())
    options = "--model two.yaml --draws 100 --tune 200 --prior death[Gr]=0.259,0.261 --csv table.csv"
    assert main(["posterior", "data.nc", *options.split()]) == 0
    assert 0.259 < pd.read_csv("table.csv", index_col=0).loc["death[Gr]", "median"] < 0.261


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"c.csv": COUNTS.replace("5,", "-5,")}, "negative"),
        ({"c.csv": COUNTS.replace("5,", "five,")}, "five"),
        ({"c.csv": COUNTS.replace("y,", "x,")}, "lines 2 and 3"),
        ({"s.csv": SHEET.replace("T,1", "Gr,3").replace("T,2", "Gr,4")}, "one cell type"),
        ({"m.yaml": CYCLE}, "cycle"),
        ({"m.yaml": "# padding\n" * 30_000}, "limit"),
    ],
    ids=["negative", "text", "duplicate", "one type", "cycle", "oversized"],
)
def test_bad_input_gets_one_message_and_status_2(files, words, capsys):
    good = {"c.csv": COUNTS, "s.csv": SHEET, "m.yaml": hb.all_trees(["Gr", "T"])[0].to_yaml()}
    for name, text in (good | files).items():
        Path(name).write_text(text)
    assert main("fit c.csv --samples s.csv --model m.yaml --out fit.nc".split()) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert words in message
    assert not Path("fit.nc").exists()


def test_importing_and_fitting_load_no_engine_that_is_not_used_and_compile_nothing_twice():
    heavy = "{'numba', 'pymc', 'pyabc', 'matplotlib'} & set(sys.modules)"
    assert python("-c", f"import sys, hemabayes.cli; print({heavy})") == "set()\n"
    work = "hb.fit_gmm(hb.simulate('multipotent', [30, 90], barcodes=500, seed=1), 'multipotent', seed=1, restarts=3)"
    eval(work)
    printed = python("-c", f"import sys, hemabayes as hb; {work}; print({heavy})", NUMBA_DEBUG_CACHE="1")
    assert printed.endswith("{'numba'}\n")
    assert "data loaded" in printed
    assert "data saved" not in printed


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ("--csv counts.csv --overwrite", "both an input and an output"),
        ("--out counts.csv/fit.nc", "is a file, not a folder"),
        ("--out fit.csv", "would hold netCDF"),
        ("--bootstrap 1", "too few replicates"),
    ],
)
def test_a_mistaken_output_is_refused_before_the_fit(outputs, message, capsys):
    Path("counts.csv").write_text(COUNTS)
    Path("sheet.csv").write_text(SHEET)
    assert main(["fit", "counts.csv", "--samples", "sheet.csv", *outputs.split()]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out
    assert Path("counts.csv").read_text() == COUNTS
