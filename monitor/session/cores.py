"""Using the computer's cores for the waits that people feel: a calibration, and a replay at full speed."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from core.work import MAPPER

_LARGEST_KEPT_BYTES = 30 << 20
_MOST_WORKERS = 4  # more would mostly wait for Python's lock
_PIECES_AHEAD = 4  # for each worker, which bounds the memory of outcomes that nobody has taken


@contextmanager
def all_cores(n_workers: int | None = None) -> Iterator[None]:
    """Give `side_by_side` threads, within this block and this thread.

    Linear algebra keeps to one thread each: on such small matrices, more would wait for each other.
    """
    n_workers = n_workers or min(_MOST_WORKERS, os.cpu_count() or 1)

    def in_threads(function: Callable[[Any], Any], pieces: Iterable[Any]) -> Iterator[Any]:
        futures = (pool.submit(function, piece) for piece in pieces)
        begun = deque(islice(futures, _PIECES_AHEAD * n_workers))

        def outcomes() -> Iterator[Any]:
            while begun:
                begun.extend(islice(futures, 1))
                yield begun.popleft().result()

        return outcomes()

    # Once glibc has seen a block of this size freed, it keeps smaller ones, and does not fetch each from the system.
    np.empty(_LARGEST_KEPT_BYTES, np.uint8)
    pool = ThreadPoolExecutor(n_workers, "work")
    token = MAPPER.set(in_threads if n_workers > 1 else map)
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        MAPPER.reset(token)
        pool.shutdown(cancel_futures=True)
