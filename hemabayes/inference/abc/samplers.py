"""pyabc samplers whose result depends on the seed alone, and whose budgets hold within a generation.

Proposal k of generation t has its own generator, and a generation is its first accepted proposals in that
order, whichever process ran them. Favouring the quickest instead would favour rates that simulate quickly.
"""

import math
import pickle
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from hemabayes.errors import InputError
from hemabayes.inference.abc.library import pyabc
from hemabayes.inference.abc.proposals import current
from hemabayes.running import generator, progress_bar, worker_pool

_BATCH = 25
_CONNECT_SECONDS = 30


@dataclass
class Budget:
    """What the next generation may spend. `deadline` is on the clock of `time.monotonic`."""

    simulations: float = math.inf
    deadline: float = math.inf

    @property
    def seconds(self) -> float:
        return self.deadline - time.monotonic()


_unpickled = lru_cache(maxsize=1)(pickle.loads)


def _run_batch(
    pickled: bytes, seed: int, generation: int, proposals: range, seconds: float, most: int
) -> tuple[list, int, float]:
    """The accepted particles, how many proposals were run, and the seconds spent simulating.

    It stops early after `seconds`, or once it has the `most` particles that the generation can still use.
    """
    simulate_one, deadline, accepted = _unpickled(pickled), time.monotonic() + seconds, list[Any]()
    current.simulating, done = 0.0, 0
    for number in proposals:
        if time.monotonic() > deadline or len(accepted) == most:
            break
        current.rng = generator(seed, generation, number)
        particle, done = simulate_one(), done + 1
        if particle.accepted:
            particle.proposal_id = number
            accepted.append(particle)
    return accepted, done, current.simulating


class _InProcess(Executor):
    def submit(self, function: Callable[..., Any], /, *arguments: Any, **_: Any) -> Future:
        # pyabc draws from numpy's global generator, to no effect here; the user's own state is put back.
        future, state = Future[Any](), np.random.get_state()
        future.set_result(function(*arguments))
        np.random.set_state(state)
        return future


class OrderedSampler(pyabc.sampler.Sampler):
    """Runs proposals on local processes. `simulating` sums the seconds that they spent in the simulator."""

    def __init__(self, seed: int, workers: int, progress: bool) -> None:
        pyabc.sampler.Sampler.__init__(self)
        self.seed, self.workers, self.show_progress = seed, workers, progress
        self.budget, self.simulating = Budget(), 0.0

    def _submit(self, *arguments: Any) -> Any:
        return (_InProcess() if self.workers == 1 else worker_pool(self.workers)).submit(_run_batch, *arguments)

    def _window(self) -> int:
        """How many batches to keep in flight."""
        return 1 if self.workers == 1 else 3 * self.workers

    def sample_until_n_accepted(self, n: int, simulate_one: Callable[[], Any], t: int, **unused: Any) -> Any:
        pickled = pickle.dumps(simulate_one)
        sample = self._create_empty_sample()
        running = deque[tuple[range, Any]]()
        submitted = self.nr_evaluations_ = 0
        with progress_bar(n, f"Generation {t + 1}", "particles", show=self.show_progress) as bar:
            try:
                while sample.n_accepted < n:
                    while (
                        len(running) < self._window()
                        and submitted < self.budget.simulations
                        and self.budget.seconds > 0
                    ):
                        proposals = range(submitted, int(min(submitted + _BATCH, self.budget.simulations)))
                        limits = self.budget.seconds, n - sample.n_accepted
                        running.append((proposals, self._submit(pickled, self.seed, t, proposals, *limits)))
                        submitted = proposals.stop
                    if not running or not self._collect(*running[0], sample, n):
                        break
                    running.popleft()
                    bar.update(sample.n_accepted - bar.n)
            finally:
                for _, future in running:
                    future.cancel()
        sample.ok = sample.n_accepted == n
        return sample

    def _collect(self, proposals: range, future: Any, sample: Any, wanted: int) -> bool:
        """Add a batch's particles to the sample, and say whether the batch was finished in time."""
        with suppress(TimeoutError):
            accepted, done, simulating = future.result(timeout=min(max(self.budget.seconds, 0), 1e6))
            for particle in accepted[: wanted - sample.n_accepted]:
                sample.append(particle)
            finished = sample.n_accepted == wanted
            self.nr_evaluations_ = sample.accepted_particles[-1].proposal_id + 1 if finished else proposals.start + done
            self.simulating += simulating
            return done == len(proposals)
        return False

    def shutdown(self) -> None:
        """Local processes are kept for the next call, and end by themselves when idle."""


def cluster_sampler(address: str, seed: int, progress: bool) -> OrderedSampler:
    """pyabc's Dask sampler with the same order and budgets. Dask reruns the batches of a worker that is lost."""
    try:
        from distributed import Client
        from pyabc.sampler.dask_sampler import DaskDistributedSampler
    except ImportError:
        raise InputError('scheduler needs Dask. Install it with: pip install "dask[distributed]"') from None

    class ClusterSampler(OrderedSampler, DaskDistributedSampler):
        def __init__(self, client: Any) -> None:
            DaskDistributedSampler.__init__(self, client)
            OrderedSampler.__init__(self, seed, 0, progress)

        def _submit(self, *arguments: Any) -> Any:
            return self.client.submit(_run_batch, *arguments, pure=False)

        def _window(self) -> int:
            return 3 * max(self.client_cores(), 1)

        shutdown = DaskDistributedSampler.shutdown

    try:
        return ClusterSampler(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Start one with: dask scheduler") from None
