"""How soon the command answers."""

import subprocess
import sys

from benchmarks.timing import Row, wall_seconds, within


def least_seconds(*arguments: str) -> float:
    command = [sys.executable, *arguments]
    return min(wall_seconds(lambda: subprocess.run(command, check=True, capture_output=True)) for _ in range(5))


def measure() -> list[Row]:
    ours, theirs = least_seconds("-m", "hemabayes", "--help"), least_seconds("-c", "import numpy, xarray")
    return [within("hemabayes --help", "importing numpy and xarray", ours, theirs, most=2)]
