"""One BLAS thread while any fit runs, and the caller's number afterwards."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property

from threadpoolctl import LibController, ThreadpoolController

Sizes = dict[LibController, int]


class OneBlasThread:
    """A limit of one thread on every BLAS pool, which fits in several Python threads can share.

    The number of threads changes the last digits, so a worker would otherwise disagree with the
    main process. Our matrices are too narrow to gain from threads, and on a busy machine they
    make a fit several times slower.

    Some builds of BLAS have a pool for each Python thread, which that thread must restore. Others
    have one for the process, which the last fit to end must restore. A pool that was already at
    one thread is left alone: that may be scikit-learn's own limit, soon to be lifted elsewhere.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._own: dict[int, Sizes] = {}  # by running thread: the former sizes of what it limited
        self._shared: Sizes = {}  # the same, for pools that proved to be the whole process's

    @cached_property
    def controller(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    @contextmanager
    def held(self) -> Iterator[None]:
        thread = threading.get_ident()
        if thread in self._own:
            yield
            return
        with self._lock:
            self._own[thread] = self._limit()
        try:
            yield
        finally:
            with self._lock:
                self._resize(self._own.pop(thread))
                if not self._own:
                    self._resize(self._shared)
                    self._shared = {}

    def _limit(self) -> Sizes:
        sizes = {pool: pool.num_threads for pool in self.controller.lib_controllers}
        for theirs in self._own.values():
            # Another thread's limit shows here only if the pool is common to both.
            for pool in [pool for pool in theirs if sizes[pool] == 1]:
                self._shared[pool] = theirs.pop(pool)
        wide = {pool: size for pool, size in sizes.items() if size not in (1, None)}
        self._resize(dict.fromkeys(wide, 1))
        return {pool: size for pool, size in wide.items() if pool.num_threads == 1}

    def _resize(self, sizes: Mapping[LibController, int]) -> None:
        # Newer threadpoolctl gives OpenBLAS to the first thread that resizes it, and ignores all
        # others until that thread leaves a limit's block. This block limits nothing: it is here
        # to hand OpenBLAS back, so that whichever fit ends last can restore it.
        with self.controller.select(user_api=[]).limit():
            for pool, size in sizes.items():
                pool.set_num_threads(size)


ONE_BLAS_THREAD = OneBlasThread()
