"""Two batches share a GPU, each on its own stream.

While one waits for a transfer or for a step on the host, the other's kernels run. A batch takes
its turn after the work of the stream that it came from, and is finished when its turn ends.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from typing import Any, TypeVar

AT_ONCE = 2  # more would only divide the memory further

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Turns:
    """Of one device."""

    def __init__(self) -> None:
        self.slots = threading.Semaphore(AT_ONCE)
        self.door = threading.Lock()  # held while waiting, so that nobody passes one who needs all
        self.streams: list[Any] = []  # kept, as CuPy pools memory by stream


class _Held(threading.local):
    turns: _Turns | None = None
    slots = 0


_turns: dict[int, _Turns] = defaultdict(_Turns)
_registry = threading.Lock()
_held = _Held()


def _take(turns: _Turns, slots: int) -> None:
    with turns.door:
        while _held.slots < slots:
            turns.slots.acquire()
            _held.slots += 1


def _give_back(turns: _Turns) -> None:
    if _held.slots:
        turns.slots.release(_held.slots)
    _held.slots = 0


def has_turn() -> bool:
    return _held.turns is not None


@contextmanager
def turn(after: Any = None) -> Iterator[None]:
    """Work on a stream of the current device, `after` an event or else the current stream."""
    cuda = import_module("cupy").cuda
    with _registry:
        turns = _turns[cuda.runtime.getDevice()]
    try:
        _take(turns, 1)
        _held.turns = turns
        with _registry:
            stream = turns.streams.pop() if turns.streams else cuda.Stream(non_blocking=True)
        stream.wait_event(after or cuda.get_current_stream().record())
        try:
            with stream:
                yield
            stream.synchronize()
        finally:
            turns.streams.append(stream)
    finally:
        _held.turns = None
        _give_back(turns)


def take_whole_device() -> bool:
    """Wait until the other batch has left, to have its memory. False if there is none to gain."""
    turns = _held.turns
    if turns is None or _held.slots == AT_ONCE:
        return False
    _give_back(turns)  # or two that both ask would wait for each other
    _take(turns, AT_ONCE)
    return True


def overlapped(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`work` for each item, two at a time. The results are ready for any stream."""
    if len(items) == 1 or has_turn():
        return list(map(work, items))
    cuda = import_module("cupy").cuda
    ready = cuda.get_current_stream().record()

    def in_turn(item: Item) -> Result:
        with turn(ready):
            return work(item)

    # A new thread would start on GPU 0.
    with ThreadPoolExecutor(AT_ONCE, "gpu-radon-stream", cuda.Device().use) as pool:
        return list(pool.map(in_turn, items))
