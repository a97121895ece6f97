"""A small thread pool for kernels that release the GIL.

Numba's own `prange` pools abort when two Python threads use them at once, or after a fork,
depending on which one is installed. Dask workers and notebooks do both.
"""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numba

from . import limits

Result = TypeVar("Result")
_local = threading.local()


def count() -> int:
    """Threads free for this caller: all that it may use, or one inside a task of the pool."""
    if getattr(_local, "inside", False):
        return 1
    # Read late: a cluster sets it for a worker after Numba may have been imported.
    chosen = os.environ.get("NUMBA_NUM_THREADS")
    return int(chosen or min(vars(numba.config)["NUMBA_NUM_THREADS"], limits.cpu_quota()))


def keep_to_one() -> None:
    """For a thread that is itself one of many: its kernels start no others."""
    _local.inside = True


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count() - 1, "gpu-radon")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run(task: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    """`task(item)` for every item, in parallel. The caller works too."""
    todo = list(items)
    helpers = min(count(), len(todo)) - 1
    if helpers < 1:
        return [task(item) for item in todo]
    results: list[Any] = [None] * len(todo)
    queue = iter(range(len(todo)))

    def work() -> None:
        _local.inside = True
        try:
            for i in queue:
                results[i] = task(todo[i])
        finally:
            _local.inside = False
            list(queue)  # after an error or Ctrl-C, start nothing more

    futures = [_pool().submit(work) for _ in range(helpers)]
    try:
        work()
    finally:
        for future in futures:
            if not future.cancel():
                future.result()
    return results
