"""Large downloads through pinned memory.

Uploads need nothing: `cupy.asarray` stages them in CuPy's pinned pool. A plain `get` writes to
pageable memory, which the driver must fill piece by piece through a buffer of its own. Downloads
stay out of that pool, which rounds every size up and gives nothing back.
"""

import threading
import weakref
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

_SMALLEST = 2**18  # bytes; below this the call's latency outweighs the copy
_MOST_PINNED = (
    2**30
)  # bytes, in use or idle: users keep results, and pinned pages cannot be swapped
_ROOMIEST = 2  # times the size asked for, that an idle block may have


@dataclass(eq=False)
class _Block:
    memory: Any
    size: int
    user: weakref.ref[np.ndarray]  # the base of every view of it


_blocks: list[_Block] = []
_lock = threading.Lock()


def _memory_for(size: int) -> tuple[Any, int] | None:
    """That of an idle block, or new memory for which idle blocks make room."""
    idle = sorted((block for block in _blocks if block.user() is None), key=lambda b: b.size)
    for block in idle:
        if size <= block.size <= _ROOMIEST * size:
            _blocks.remove(block)
            return block.memory, block.size
    excess = size + sum(block.size for block in _blocks) - _MOST_PINNED
    if excess > sum(block.size for block in idle):
        return None
    while excess > 0:
        block = idle.pop()
        excess -= block.size
        block.memory = None
        _blocks.remove(block)
    cuda = import_module("cupy").cuda
    try:
        return cuda.PinnedMemoryPointer(cuda.PinnedMemory(size), 0), size
    except (MemoryError, RuntimeError):  # the system limits pinning; pageable memory will do
        return None


def _pinned_like(array: Any) -> np.ndarray | None:
    with _lock:
        if (found := _memory_for(array.nbytes)) is None:
            return None
        flat = np.frombuffer(found[0], array.dtype, array.size)
        _blocks.append(_Block(*found, weakref.ref(flat)))
        return flat.reshape(array.shape)


def download(array: Any) -> np.ndarray:
    """A CuPy array on the host. Its pinned memory is reused once no view of it is left."""
    if array.nbytes < _SMALLEST or not array.flags.c_contiguous:
        return array.get()
    return array.get(out=_pinned_like(array))
