"""What the benchmarks share: a row of the table, the clock, and the study design."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

BARCODES = 20_000
SAMPLE_SIZE = 10_000

_BATCH_SECONDS = 0.02


class Row(NamedTuple):
    """One measurement. `ratio` is oriented as `target` is; None marks what does not apply."""

    work: str
    peer: str
    ours: float
    theirs: float | None
    ratio: float | None
    target: str
    met: bool | None
    unit: str = "s"


def faster(work: str, peer: str, ours: float, theirs: float, least: float) -> Row:
    """A row whose target is to be `least` times as fast as the peer."""
    return Row(work, peer, ours, theirs, theirs / ours, f"at least {least:g}× as fast", theirs / ours >= least)


def within(work: str, peer: str, ours: float, theirs: float, most: float) -> Row:
    """A row whose target is to take at most `most` times as long as the peer."""
    return Row(work, peer, ours, theirs, ours / theirs, f"at most {most:g}× the time", ours / theirs <= most)


def alone(work: str, ours: float, peer: str = "") -> Row:
    """A row with no target, or whose peer is not installed."""
    return Row(work, peer, ours, None, None, "", None)


def limited(work: str, ours: float, most: float, unit: str = "s") -> Row:
    """A row whose target is a figure of its own."""
    return Row(work, "", ours, None, None, f"at most {most:g} {unit}", ours <= most, unit)


def wall_seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def cpu_seconds(work: Callable[[], object], calls: int = 1) -> float:
    """The CPU time of one call, which other work on the machine disturbs less than the wall clock."""
    start = time.process_time()
    for _ in range(calls):
        work()
    return (time.process_time() - start) / calls


def best_seconds(*works: Callable[[], object], rounds: int = 9) -> list[float]:
    """The least CPU time per call of each of `works` on one thread, after one call to compile it.

    They take turns, so that a busy spell of the machine slows all alike.
    """
    with threadpool_limits(1):
        for work in works:
            work()
        calls = [math.ceil(_BATCH_SECONDS / max(cpu_seconds(work), 1e-6)) for work in works]
        times = [[cpu_seconds(*batch) for batch in zip(works, calls, strict=True)] for _ in range(rounds)]
    return np.min(times, axis=0).tolist()


def require(agreed: object, what: str) -> None:
    """Stop unless both sides gave the same answer, without which their times mean nothing."""
    if not np.all(np.asarray(agreed)):
        raise RuntimeError(f"The two sides of a benchmark disagree on {what}.")
