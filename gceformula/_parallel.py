"""Long loops: joblib for the work, tqdm for the progress, and seeds that ignore both."""

from __future__ import annotations

import numbers
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from gceformula._errors import GCEError, check_count, held_warnings, warn

T = TypeVar("T")
R = TypeVar("R")

DEFAULT_SEED = 0
_QUIET_SECONDS = 2.0
_SHORTEST_BAR = 0.2
_MOST_BATCHES = 100
_settings: ContextVar[tuple[int | None, bool | None, float]] = ContextVar(
    "running", default=(1, False, 0.0)
)


class _OneBlasThread:
    """Hold BLAS to one thread while any fit runs, in whichever Python thread.

    The number of threads changes the last digits, so a worker would otherwise disagree with the
    main process. Our matrices are too narrow to gain from threads, and on a busy machine they
    make a fit several times slower.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


_ONE_BLAS_THREAD = _OneBlasThread()


@contextmanager
def running(n_jobs: int | None, progress: bool | None) -> Iterator[None]:
    """Set the workers and the progress bar for the loops inside the block."""
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise GCEError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    token = _settings.set((n_jobs, progress, time.monotonic()))
    try:
        with _ONE_BLAS_THREAD:
            yield
    finally:
        _settings.reset(token)


def tracked(items: Iterable[T], total: int, label: str) -> Iterable[T]:
    """Show a bar over ``items``: at once, never, or by default once the work proves slow."""
    _, progress, start = _settings.get()
    if total < 2 or (progress is not None and not progress):
        return items
    delay = 0.0 if progress else max(start + _QUIET_SECONDS - time.monotonic(), _SHORTEST_BAR)
    return tqdm(items, total=total, desc=label, delay=delay, leave=False)


def in_parallel(task: Callable[[T], R], items: Sequence[T], label: str) -> list[R]:
    """``[task(item) for item in items]``, on the current workers, in order."""
    n_jobs = _settings.get()[0]
    if len(items) < 2:
        return [task(item) for item in items]
    # A task carries the trial with it, so workers get a few batches and not many single items.
    size = -(-len(items) // _MOST_BATCHES)
    batches = [items[start : start + size] for start in range(0, len(items), size)]
    done: Iterable[tuple[list[R], list[str]]]
    if n_jobs == 1:
        done = (_run(task, batch) for batch in batches)
    else:
        done = Parallel(n_jobs, return_as="generator")(delayed(_run)(task, b) for b in batches)
    finished = ((value, held) for values, held in done for value in values)
    results = list(tracked(finished, len(items), label))
    for message in dict.fromkeys(message for _, held in results for message in held):
        warn(message)
    return [value for value, _ in results]


def _run(task: Callable[[T], R], batch: Sequence[T]) -> tuple[list[R], list[str]]:
    with running(1, False), held_warnings() as held:
        return [task(item) for item in batch], held


def as_seed(random_state: Any) -> int:
    """A whole number that a summary can show and a user can pass again."""
    if random_state is None:
        return DEFAULT_SEED
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(4), "little")
    return check_count("random_state", random_state, 0)


def child_seeds(seed: int, count: int) -> list[int]:
    """A seed for each task, fixed before any worker starts."""
    return np.random.SeedSequence(seed).generate_state(count).tolist()
