"""Telling a fault of the machine, which must stop a run, from a fault of one gather."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from ...core.errors import BackendError

_PACKAGES = "cupy", "cupy_backends", "cupyx", "cuda"  # whose exception types are the device's
# Thrust and CUB raise plain RuntimeErrors, which only their text gives away.
_DEVICE_WORDS = re.compile(r"cuda_?error|thrust|cu(blas|fft|solver)|nvrtc", re.IGNORECASE)
_MEMORY_WORDS = re.compile(r"out.of.memory|ALLOC_FAILED|MemoryAllocation|bad_alloc", re.IGNORECASE)


def _of_the_device(error: Exception) -> bool:
    if any(kind.__module__.partition(".")[0] in _PACKAGES for kind in type(error).__mro__):
        return True
    if isinstance(error, BackendError):
        return True
    return isinstance(error, RuntimeError | ImportError | OSError) and bool(
        _DEVICE_WORDS.search(str(error))
    )


def out_of_memory(error: Exception) -> bool:
    """Whether a smaller batch may cure it. The CUDA libraries have their own errors for this."""
    if isinstance(error, MemoryError):
        return True
    return _of_the_device(error) and bool(_MEMORY_WORDS.search(str(error)))


def of_the_machine(error: Exception) -> bool:
    """Whether the device, its libraries or the memory are at fault, and not the data."""
    return isinstance(error, MemoryError) or _of_the_device(error)


@contextmanager
def reported() -> Iterator[None]:
    """Turn a fault of the machine into a `BackendError`, which also travels from a worker."""
    try:
        yield
    except Exception as error:
        if isinstance(error, BackendError) or not of_the_machine(error):
            raise
        what = "memory ran out" if out_of_memory(error) else "the GPU failed"
        raise BackendError(f"{what} ({type(error).__name__}: {error})") from None
