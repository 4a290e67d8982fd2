"""Reading and summarising 1,000,000 barcodes × 60 samples, against 100,000. Needs Linux or macOS."""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.timing import Row, limited, require, within
from hemabayes.data.inspection import inspect_data
from hemabayes.data.reading import read_counts

SAMPLES = [(cell_type, month) for cell_type in ("Gr", "Mono", "T", "B", "NK") for month in range(1, 13)]
_BLOCK = 10_000


def write_experiment(folder: Path, barcodes: int) -> int:
    """Write 50-letter barcodes with heavy-tailed counts, four in five of them zero. Returns their sum."""
    rng = np.random.default_rng(1)
    names = [f"{cell_type}_{month}m" for cell_type, month in SAMPLES]
    rows = [f"{name}\t{cell_type}\t{month}\n" for name, (cell_type, month) in zip(names, SAMPLES, strict=True)]
    (folder / "samples.txt").write_text("".join(["sample\tcell_type\tmonths\n", *rows]))
    shape = (_BLOCK, len(SAMPLES))
    counts = np.ceil(rng.lognormal(3, 2, shape)).astype(int) * (rng.random(shape) < 0.2)
    lines = ["\t".join(map(str, row)) for row in counts.tolist()]
    with (folder / "reads.txt").open("w") as file:
        file.write("\t".join(["barcode", *names]) + "\n")
        for _ in range(barcodes // _BLOCK):
            letters = rng.choice(np.frombuffer(b"ACGT", np.uint8), (_BLOCK, 50)).view("S50")[:, 0]
            file.writelines(f"{code.decode()}\t{line}\n" for code, line in zip(letters, lines, strict=True))
    return int(counts.sum()) * (barcodes // _BLOCK)


def read_and_summarise(folder: Path) -> tuple[float, float, int]:
    """CPU seconds, which other work on the machine disturbs least; peak gigabytes; the sum of the counts."""
    start = time.process_time()
    inspection = inspect_data(read_counts(folder / "reads.txt", folder / "samples.txt"))
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds, peak / 1e9, int(inspection.depth.sum().sum())


def run(barcodes: int) -> tuple[float, float]:
    """Seconds and gigabytes in a fresh process, so that the peak is this run's own."""
    with tempfile.TemporaryDirectory() as folder:
        expected = write_experiment(Path(folder), barcodes)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, gigabytes, found = pool.submit(read_and_summarise, Path(folder)).result()
    require(found == expected, "the sum of the counts")
    return seconds, gigabytes


def measure() -> list[Row]:
    (small, _), (large, gigabytes) = run(100_000), run(1_000_000)
    work = "Reading and summarising 1,000,000 barcodes × 60 samples"
    return [within(work, "100,000 barcodes", large, small, most=12), limited(work, gigabytes, 4, "GB")]
