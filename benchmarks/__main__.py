"""Measure each part beside its peer, and print one table. Exits with 1 if a target is missed."""

import argparse
import sys
import warnings
from importlib import import_module

import pandas as pd

import hemabayes as hb
from benchmarks.timing import Row
from hemabayes.report.estimates import figures
from hemabayes.running import announce
from studies.common import markdown

PARTS = ("simulation", "moments", "posterior", "selection", "cores", "scaling", "reading", "startup")


def amount(value: float | None, unit: str) -> str:
    if value is None:
        return ""
    if unit == "s" and value < 1:
        value, unit = (1e3 * value, "ms") if value >= 1e-3 else (1e6 * value, "µs")
    return f"{figures(value)} {unit}"


def line(row: Row) -> dict[str, str]:
    return {
        "Work": row.work,
        "Peer": row.peer,
        "Ours": amount(row.ours, row.unit),
        "Peer's": amount(row.theirs, row.unit),
        "Ratio": "" if row.ratio is None else figures(row.ratio),
        "Target": row.target,
        "Met": {None: "", True: "yes", False: "NO"}[row.met],
    }


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS, help="the parts to run")
    rows: list[Row] = []
    warnings.simplefilter("ignore", hb.HemabayesWarning)
    for part in parser.parse_args().only:
        announce(f"Measuring {part}", True)
        rows += import_module(f"benchmarks.{part}").measure()
    print(markdown(pd.DataFrame(map(line, rows))))
    return int(not all(row.met for row in rows if row.met is not None))


if __name__ == "__main__":
    sys.exit(main())
