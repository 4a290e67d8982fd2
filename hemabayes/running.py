"""What all long work shares: seeds, progress and worker processes."""

import os
import secrets
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from hemabayes.errors import InputError, whole_number

Item = TypeVar("Item")
Result = TypeVar("Result")

# Work shorter than this, in seconds, is over before new processes have imported the package.
_WORTH_STARTING = 6.0
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def checked_seed(seed: int | None) -> int:
    """The seed, or a fresh one that the result can record."""
    if seed is None:
        return secrets.randbits(31)
    if (number := whole_number("seed", seed, 0)) >= 2**63:
        raise InputError(f"seed is {seed}. Give a whole number below 2**63.")
    return number


def generator(seed: int, *purpose: int) -> np.random.Generator:
    """An independent generator for each purpose, whichever process asks."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=purpose))


def worker_count(workers: int | None) -> int:
    """`workers`, or by default every core that this process may use."""
    if workers is not None:
        return whole_number("workers", workers)
    import loky

    return loky.cpu_count()


def worker_pool(workers: int) -> Executor:
    """Reusable processes that start afresh, so they need no main guard and inherit no threads."""
    import loky

    return loky.get_reusable_executor(workers, timeout=60, env=_ONE_THREAD | {"HEMABAYES_PROGRESS": "0"})


def _wanted(show: bool) -> bool:
    return show and os.environ.get("HEMABAYES_PROGRESS") != "0"


def announce(step: str, show: bool) -> None:
    """Say on stderr which step of a long job has begun."""
    if _wanted(show):
        print(f"{step} ...", file=sys.stderr, flush=True)


def progress_bar(total: int | None, description: str, unit: str, *, show: bool = True, delay: float = 1.0) -> tqdm:
    """A bar on stderr that appears after `delay` seconds. HEMABAYES_PROGRESS=0 turns all bars off."""
    live = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        total=total,
        desc=description,
        unit=f" {unit}",
        disable=not _wanted(show),
        delay=delay,
        mininterval=0.5 if live else 15,
        leave=False,
    )


def map_threads(
    function: Callable[[Item], Any],
    items: Sequence[Item],
    threads: int,
    description: str,
    unit: str,
    progress: bool,
    stop: threading.Event | None = None,
) -> list[Any]:
    """`function` of each item, for work that releases the GIL. `stop` is set when the call ends for any reason."""
    with progress_bar(len(items), description, unit, show=progress) as bar, threadpool_limits(1):
        pool, results = ThreadPoolExecutor(threads), []
        try:
            for result in pool.map(function, items):
                results.append(result)
                bar.update()
        finally:
            if stop is not None:
                stop.set()
            pool.shutdown(cancel_futures=True)
    return results


def _run_batch(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return [function(item) for item in items]


def map_tasks(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    workers: int | None,
    description: str,
    progress: bool = True,
) -> list[Result]:
    """`function` of each item, in order. With `workers=None`, processes are used once they prove worth it."""
    count, results, began = worker_count(workers), list[Result](), time.perf_counter()
    with progress_bar(len(items), description, "tasks", show=progress) as bar, threadpool_limits(1):
        while len(results) < len(items) and (count == 1 or workers is None):
            results.append(function(items[len(results)]))
            bar.update()
            if len(results) == 1:
                began = time.perf_counter()  # the first task may have compiled kernels
            spent = time.perf_counter() - began
            if count > 1 and spent > 0.3 and spent * (len(items) - len(results)) > _WORTH_STARTING * (len(results) - 1):
                break
        if rest := items[len(results) :]:
            size = max(len(rest) // (12 * count), 1)
            pool = worker_pool(count)
            batches = [pool.submit(_run_batch, function, rest[k : k + size]) for k in range(0, len(rest), size)]
            try:
                for batch in batches:
                    results += batch.result()
                    bar.update(len(batch.result()))
            finally:
                for batch in batches:
                    batch.cancel()
    return results
