"""A strict stand-in for CuPy, for the two jobs that the emulator cannot do.

It runs the CUDA back end with no CUDA libraries, and its kernels under the sanitizers. It offers
only what the product and PyLops use, and shows nothing about traffic, streams or races.
"""

import sys
import time
from contextlib import nullcontext
from types import ModuleType, SimpleNamespace

import numpy as np

from ._array import _Device, _sim, _wrapped, ndarray
from ._kernels import RawModule  # noqa: F401

__version__ = "stand-in"
float32, complex64 = np.float32, np.complex64

# Each function, with the keywords that may be given to it.
_FUNCTIONS = {
    **dict.fromkeys(
        """abs add ceil clip cos exp floor isfinite log log1p maximum minimum multiply sign sin sinc
        sqrt subtract""".split(),
        "out",
    ),
    **dict.fromkeys("arange eye full ones zeros ones_like zeros_like".split(), "dtype"),
    **dict.fromkeys("argsort concatenate cumsum max sort stack take".split(), "axis"),
    **dict.fromkeys(
        """broadcast_to dot flatnonzero hstack iscomplexobj searchsorted take_along_axis vdot
        vstack where""".split(),
        "",
    ),
    "linalg.norm": "ord",
    "linalg.solve": "",
    "fft.fft": "n axis",
    "fft.ifft": "n axis",
    "fft.rfft": "n axis",
    "fft.irfft": "n axis",
    "random.rand": "",
    "random.randn": "",
}


def _submodule(name):
    return sys.modules.setdefault(f"cupy.{name}", ModuleType(f"cupy.{name}"))


linalg, fft, random = map(_submodule, ("linalg", "fft", "random"))
linalg.eigvals = None  # PyLops imports the name
for _path, _keywords in _FUNCTIONS.items():
    _parent, _, _name = _path.rpartition(".")
    _function = _wrapped(getattr(getattr(np, _parent) if _parent else np, _name), _keywords)
    setattr(_submodule(_parent) if _parent else sys.modules[__name__], _name, _function)
    _sim.offered[_name] = _function


def empty(shape, dtype=float):
    """Filled with poison, so that reading what a kernel never wrote shows."""
    return ndarray(np.full(shape, np.nan if np.dtype(dtype).kind in "fc" else -(2**30), dtype))


def empty_like(a):
    return empty(a.shape, a.dtype)


def asarray(a, dtype=None):
    if isinstance(a, ndarray):
        return a if dtype is None or a.dtype == dtype else a.astype(dtype)
    return ndarray(np.array(a, dtype))


def ascontiguousarray(a, dtype=None):
    same = dtype is None or a.dtype == dtype
    if isinstance(a, ndarray) and a.ndim and a.flags.c_contiguous and same:
        return a
    return _wrapped(np.ascontiguousarray, "")(a, dtype)


def asnumpy(a):
    return a.get()


def get_array_module(*arrays):
    return sys.modules[__name__] if any(isinstance(a, ndarray) for a in arrays) else np


class _Pool:
    def free_bytes(self):
        return 0

    def free_all_blocks(self):
        pass

    def malloc(self, size):
        raise NotImplementedError("the stand-in's arrays are NumPy's")


def get_default_memory_pool():
    return _Pool()


class _Stream(nullcontext):
    """Work is done at once here, so there is nothing to wait for."""

    def __init__(self, non_blocking=False):
        super().__init__()

    def record(self):
        return _Event()

    def wait_event(self, event):
        assert isinstance(event, _Event)

    def synchronize(self):
        pass


class _Event:
    def record(self):
        self._time = time.perf_counter()

    def synchronize(self):
        assert self._time, "an event must be recorded before it is awaited"
        self._awaited = self._time


cuda = SimpleNamespace(
    is_available=lambda: _sim.present,
    get_allocator=lambda: _Pool().malloc,
    Device=_Device,
    Event=_Event,
    Stream=_Stream,
    get_current_stream=_Stream,
    PinnedMemory=bytearray,
    PinnedMemoryPointer=lambda memory, offset: memory,
    get_elapsed_time=lambda start, end: 1000 * (end._awaited - start._time),
    runtime=SimpleNamespace(
        getDevice=lambda: _sim.device,
        runtimeGetVersion=lambda: 13000,
        getDeviceCount=lambda: 2,
        getDeviceProperties=lambda device: {"name": b"simulated GPU"},
        memGetInfo=lambda: (_sim.memory, _sim.memory),
    ),
)
