"""Every notebook, and every example in the README and the docs, runs as written."""

import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from matplotlib import pyplot

import hemabayes as hb

pytestmark = pytest.mark.manual

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

# Smaller runs, and one machine in place of a SLURM cluster.
STAND_INS = """
hemabayes() { if [ "$1" = analyze ]; then command hemabayes "$@" --quick; else command hemabayes "$@"; fi; }
srun() { exec "$@"; }
hostname() { echo 127.0.0.1; }
"""


def run_shell(code):
    smaller = code.replace("--population 5000", "--population 50")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["bash", "-ec", STAND_INS + smaller], env=os.environ | {"PATH": path}, check=True, timeout=400)


@pytest.mark.parametrize("page", [page for page in PAGES if "```" in page.read_text("utf-8")], ids=lambda p: p.name)
def test_the_examples_of_a_page_run_in_order(page):
    names = {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M):
        # .ci/run itself runs the README's commands that install.
        if not code.startswith("python3 -m venv"):
            Path("example.yaml").write_text(code, "utf-8")
            runners = {
                "python": lambda code: exec(code, names),
                "sh": run_shell,
                "yaml": lambda _: hb.load_model("example.yaml"),
            }
            runners[language](code)
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_outputs_and_runs_without_stray_warnings(path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in cells)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        nbclient.execute(notebook, timeout=400)
    printed = "".join(output.get("text", "") for cell in cells for output in cell.outputs)
    assert not re.findall(r"hemabayes/\S+: (?!Hemabayes)\w*Warning", printed)
