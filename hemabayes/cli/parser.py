"""The commands and their flags. Nothing heavy is imported, so that --help is quick."""

import argparse
from typing import Any

from hemabayes.cli.data_options import add_data_options, comma_separated, whole
from hemabayes.version import __version__


def _assignment(text: str) -> tuple[str, list[str]]:
    name, _, values = text.rpartition("=")
    if not name.strip() or not values.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name.strip(), comma_separated(values)


def _cells(text: str) -> int | None:
    return None if text == "all" else whole(text)


def _optional(metavar: str, text: str, kind: Any = str) -> dict[str, Any]:
    """A flag that, if it is not typed, leaves the library's default."""
    return {"type": kind, "metavar": metavar, "help": text, "default": argparse.SUPPRESS}


def _count(text: str) -> dict[str, Any]:
    return _optional("N", text, whole)


def _switch(text: str) -> dict[str, Any]:
    return {"action": "store_true", "help": text}


def _assignments(metavar: str, text: str) -> dict[str, Any]:
    return {"type": _assignment, "action": "append", "default": [], "metavar": metavar, "help": text}


_MODEL = "a named model, a model file, or a tree such as 'Gr+Mono|T'"
_FLAGS: dict[str, dict[str, Any]] = {
    "seed": _count("the seed of everything random (default: 1)") | {"default": 1},
    "overwrite": _switch("replace existing outputs"),
    "workers": _count("processes to use (default: all cores)"),
    "scheduler": _optional("ADDRESS", "run ABC on this Dask scheduler's workers"),
    "quick": _switch("a rough first look, with few particles and draws"),
    "model": {"help": f"{_MODEL} (default: one progenitor for all types)"},
    "models": {"nargs": "+", "metavar": "MODEL", "help": f"each {_MODEL}, or all (default: all three-stage trees)"},
    "prior": _assignments(
        "LABEL=LOW,HIGH", "a 95%% range, as 'death[Gr]=0.4,1.6', or half-lives, as 'death[Gr]=1 day,4 days'"
    ),
    "fix": _assignments("LABEL=VALUE", "hold a parameter, as 'initial[HSC]=0.1'"),
    "lump": _assignments("NAME=TYPE,TYPE", "merge cell types, as GrMono=Gr,Mono"),
    "statistics": _optional("NAME,...", "from correlations, across_times, simpson and totals", comma_separated),
    "csv": {"metavar": "FILE", "help": "also write the table to this file"},
    "weighting": {"choices": ("identity", "efficient"), "default": "identity", "help": "identity is the paper's"},
    "restarts": _count("blind starts (default: 200)"),
    "bootstrap": _count("bootstrap replicates (default: none)"),
    "allow-shrinking": _switch("let the stem cells' net growth be negative"),
    "draws": _count("draws kept from each chain (default: 1000)"),
    "tune": _count("tuning steps (default: 600)"),
    "chains": _count("chains (default: 4)"),
    "no-discrepancy": _switch("assume that the model is exactly right"),
    "population": _count("particles in each generation of ABC (default: 1000 in select, 500 in analyze)"),
    "generations": _count("the most generations (default: 8)"),
    "barcodes": _count("barcodes in one simulation"),
    "max-simulations": _count("a budget of simulations"),
    "max-seconds": _optional("S", "a budget of time", float),
    "database": _optional("FILE", "keep generations in this SQLite file, and resume from it"),
    "compare": _switch("also print evidence and cross-validation"),
    "days": {"type": comma_separated, "metavar": "DAY,...", "help": "sampling days (default: 11, from 30 to 720)"},
    "sample-size": {"type": _cells, "metavar": "N", "default": 10_000, "help": "cells a sample, or all (default: 1e4)"},
    "read-depth": _count("reads in a sample (default: count cells)"),
    "cell-types": {"type": comma_separated, "metavar": "TYPE,...", "help": "list the three-stage trees of these types"},
}

_FOLDER = {"required": True, "metavar": "DIR", "help": "the folder for report.html, summary.json and the results"}
_FILE = {"metavar": "FILE", "help": "save the result to this netCDF file"}
_COUNTS = {
    "required": True,
    "metavar": "FILE",
    "help": "a .nc file, or a table, which gets a sheet NAME-samples beside it",
}
_FITTING = "seed overwrite workers lump statistics csv"

# Each command's purpose, whether it reads counts, its --out, and its other flags.
_COMMANDS: dict[str, tuple[str, bool, dict[str, Any] | None, str]] = {
    "analyze": (
        "choose a tree, fit it, and write a report",
        True,
        _FOLDER,
        "models prior lump population quick seed workers scheduler overwrite",
    ),
    "demo": (
        "analyze a simulated experiment, with the truth alongside",
        False,
        _FOLDER,
        "quick seed workers overwrite",
    ),
    "inspect": ("show what a count file holds and what can be estimated", True, None, "lump"),
    "simulate": ("simulate an experiment", False, _COUNTS, "days barcodes sample-size read-depth seed overwrite"),
    "fit": ("estimate rates by GMM", True, _FILE, f"model fix weighting restarts bootstrap allow-shrinking {_FITTING}"),
    "posterior": (
        "sample the posterior of the rates",
        True,
        _FILE,
        f"model prior fix draws tune chains no-discrepancy {_FITTING}",
    ),
    "select": (
        "give each tree a probability by ABC",
        True,
        _FILE,
        "models prior population generations barcodes max-simulations max-seconds database scheduler compare "
        + _FITTING,
    ),
    "models": ("list the named models, or print one as a model file", False, None, "cell-types"),
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "hemabayes", description="Rates and trees of blood formation from clonal barcode counts."
    )
    parser.add_argument("--version", action="version", version=f"hemabayes {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (purpose, reads_counts, out, flags) in _COMMANDS.items():
        command = commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
        )
        if name in ("simulate", "models"):
            command.add_argument("model", metavar="MODEL", nargs="?" if name == "models" else None, help=_MODEL)
        if out:
            command.add_argument("--out", **out)
        for flag in flags.split():
            command.add_argument(f"--{flag}", **_FLAGS[flag])
        if reads_counts:
            add_data_options(command)
    return parser
