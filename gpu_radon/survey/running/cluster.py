"""Where batches run: a thread of this process, a local Dask cluster, or the user's own."""

import asyncio
import logging
import os
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from itertools import islice
from typing import Any, NamedTuple, Protocol

from ...backends import selection
from ...backends.cuda import status, streams
from ...core import checks, threads
from ...core.allocator import reusing_memory
from ...core.errors import InputError

_VISIBLE = "CUDA_VISIBLE_DEVICES"
_CONNECT_SECONDS = 15  # a wrong address should fail soon
_WORKER_SECONDS = 600  # a queueing system may take minutes to start the first worker
_THREADS_ON_A_GPU = streams.AT_ONCE + 2  # while those solve, one reads and one writes


Job = tuple[Any, ...]  # a function and its arguments


class Future(Protocol):
    """What a thread pool's futures and Dask's have in common."""

    def result(self) -> Any: ...


class Pool(NamedTuple):
    submit: Callable[..., Future]
    width: Callable[[], int]  # how many batches can run at once

    def in_order(
        self, jobs: Iterable[Job], ahead: Callable[[int], int]
    ) -> Iterator[tuple[Job, Any]]:
        """Each job with its result. Jobs are made as they are needed, which bounds the memory.

        `ahead` says how many may wait beside so many that are running.
        """
        waiting = iter(jobs)
        running: deque[tuple[Job, Future]] = deque()
        while True:
            width = self.width()
            room = max(width + ahead(width) - len(running), 0)
            running.extend((job, self.submit(*job)) for job in islice(waiting, room))
            if not running:
                return
            job, future = running.popleft()
            yield job, future.result()


def turn_on(backend: str) -> AbstractContextManager[object]:
    """A stream of the GPU, once one is free. Meanwhile other threads read and write."""
    return streams.turn() if backend == "cuda" else nullcontext()


def worker_environments(workers: int, backend: str) -> list[dict[str, str]]:
    """A share of the cores for each worker and, on GPUs, one device in turn."""
    cores = {"NUMBA_NUM_THREADS": str(max(1, threads.count() // workers))}
    count = status.device_count() if backend in ("auto", "cuda") else 0
    if not count:
        selection.for_job(backend)  # says why, if that needs saying
        return [cores] * workers
    visible = os.environ.get(_VISIBLE)
    devices = visible.split(",")[:count] if visible else [str(n) for n in range(count)]
    return [{**cores, _VISIBLE: devices[n % count]} for n in range(workers)]


def _nanny_class() -> type:
    """Dask sets a worker's `env` only after importing the user's script, which may start CUDA."""
    from distributed import Nanny

    turn = asyncio.Lock()  # a process inherits our environment, so only one may start at a time

    class GpuNanny(Nanny):
        async def instantiate(self) -> Any:
            if _VISIBLE not in self.env:
                return await super().instantiate()
            async with turn:
                ours = os.environ.get(_VISIBLE)
                os.environ[_VISIBLE] = self.env[_VISIBLE]
                try:
                    return await super().instantiate()
                finally:
                    del os.environ[_VISIBLE]
                    if ours is not None:
                        os.environ[_VISIBLE] = ours

    return GpuNanny


def dask_setup(worker: Any) -> None:
    """Dask runs this in each local worker. Ctrl-C reaches them too, but the parent stops them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _in_process(backend: str, width: int) -> Iterator[Pool]:
    begin: Callable[[], None] | None = threads.keep_to_one if width > 1 else None
    if selection.for_job(backend) == "cuda":  # a new thread would start on GPU 0
        begin = selection.load("cuda").xp.cuda.Device().use
        width = _THREADS_ON_A_GPU
    executor = ThreadPoolExecutor(width, "gpu-radon-solve", begin)
    try:
        yield Pool(executor.submit, lambda: width)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


@contextmanager
def _on_dask(workers: int | None, scheduler: str | None, backend: str) -> Iterator[Pool]:
    try:
        import dask
        import distributed
    except ImportError:
        raise InputError('workers need Dask; install the extra: pip install ".[dask]"') from None
    with ExitStack() as stack:
        # Plans and any traces travel in their tasks, so that a lost worker's can be run again.
        quiet = {"distributed.admin.large-graph-warning-threshold": "1TB"}
        stack.enter_context(dask.config.set(quiet))
        address: Any = scheduler
        if workers is not None:
            local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
            nanny = {**local, "memory_limit": 0, "silence_logs": logging.CRITICAL}
            nanny_class = _nanny_class()
            specs = {
                n: {
                    "cls": nanny_class,
                    "options": {
                        **nanny,
                        "env": env,
                        "preload": [__name__],
                        "nthreads": _THREADS_ON_A_GPU if _VISIBLE in env else 1,
                    },
                }
                for n, env in enumerate(worker_environments(workers, backend))
            }
            spec = {"cls": distributed.Scheduler, "options": local}
            try:
                address = distributed.SpecCluster(specs, spec, silence_logs=logging.CRITICAL)
            except RuntimeError as error:
                raise InputError(
                    f"the workers did not start ({error}); they import the running script, so "
                    'in a script put the call under `if __name__ == "__main__":`'
                ) from error
            stack.enter_context(address)
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot reach the Dask scheduler at {scheduler} ({error}); check the address"
            ) from None
        stack.enter_context(client)
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"the scheduler at {scheduler} has no workers; start some") from None
        try:
            yield Pool(
                lambda *call: client.submit(reusing_memory, *call, pure=False),
                lambda: max(1, sum(client.nthreads().values())),
            )
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise ConnectionError(f"the cluster lost a batch ({type(error).__name__})") from None


def open_pool(
    workers: int | None, scheduler: str | None, backend: str, width: int = 1
) -> AbstractContextManager[Pool]:
    """A context manager that gives a `Pool`. Without Dask, it runs `width` batches at once."""
    if workers is not None and scheduler is not None:
        raise InputError("give either a number of local workers or a scheduler, not both")
    if workers is not None:
        checks.count(workers, "workers")
    elif scheduler is None:
        return _in_process(backend, width)
    return _on_dask(workers, scheduler, backend)
