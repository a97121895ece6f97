"""Arrays that may live on the host or on a GPU."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeAlias, TypeVar, cast

import numpy as np

from . import limits
from .transfer import download

# CuPy's arrays have NumPy's interface and no type stubs, so NumPy's type describes both.
Array: TypeAlias = np.ndarray

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def on_device(array: object) -> bool:
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, getattr(cupy, "ndarray", ()))


def _first_of(value: object) -> object:
    return value[0] if isinstance(value, list | tuple) and value else value


def stacked(values: Any) -> Any:
    """A list of CuPy arrays as one; anything else as it is."""
    if isinstance(values, list | tuple) and on_device(_first_of(values)):
        xp = module_of(values[0])
        return xp.stack([xp.asarray(one) for one in values])
    return values


def on_its_gpu(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run a call on the GPU of its first CuPy array, or of the first that its object holds."""

    @wraps(function)
    def call(*given: Arguments.args, **named: Arguments.kwargs) -> Result:
        if "cupy" in sys.modules:
            held = getattr(given[0], "__dict__", {}).values() if given else ()
            for value in *given, *named.values(), *held:
                if on_device(first := _first_of(value)):
                    with cast(Any, first).device:
                        return function(*given, **named)
        return function(*given, **named)

    return call


def module_of(array: object) -> Any:
    """`cupy` for a CuPy array, otherwise `numpy`."""
    return sys.modules["cupy"] if on_device(array) else np


def is_masked(array: object) -> bool:
    """Also for a list of masked traces or gathers."""
    parts = array if isinstance(array, list | tuple) else [array]
    return any(isinstance(part, np.ma.MaskedArray) for part in parts)


def to_host(array: Any) -> np.ndarray:
    """Masked samples count as muted, and become zeros."""
    if on_device(array):
        return download(array)
    return np.ma.array(array).filled(0) if is_masked(array) else np.asarray(array)


def move(array: Any, xp: Any, dtype: Any = None) -> Array:
    """`array` as a contiguous array of module `xp`, copied only if it must be."""
    if xp is np or not on_device(array):
        array = np.ascontiguousarray(to_host(array), dtype)
    return xp.ascontiguousarray(xp.asarray(array), dtype)


def move_together(arrays: list[Array], xp: Any) -> list[Array]:
    """Move arrays that lie in one place in a single transfer. Each keeps its type."""
    source = module_of(arrays[0])
    if source is xp:
        return arrays
    if len(arrays) == 1:
        return [move(arrays[0], xp).reshape(arrays[0].shape)]
    order = sorted(range(len(arrays)), key=lambda n: -arrays[n].itemsize)  # so each is aligned
    parts = [arrays[n].ravel() for n in order]
    if len({part.dtype for part in parts}) > 1:
        parts = [source.ascontiguousarray(part).view("u1") for part in parts]
    packed = move(source.concatenate(parts), xp)
    moved, begin = list(arrays), 0
    for n, part in zip(order, parts, strict=True):
        moved[n] = packed[begin : begin + part.size].view(arrays[n].dtype).reshape(arrays[n].shape)
        begin += part.size
    return moved


def irfft(spectra: Array, size: int) -> Array:
    """Along the last axis. It clears the imaginary parts for which cuFFT's result is undefined."""
    xp = module_of(spectra)
    if xp is not np:
        ends = np.isin(2 * np.arange(spectra.shape[-1]), (0, size))
        spectra = xp.where(xp.asarray(ends), spectra.real, spectra)
    return xp.fft.irfft(spectra, size)


def ratio(top: Array | float, bottom: Array) -> Array:
    """top / bottom, and zero where bottom is zero."""
    return top / module_of(bottom).where(bottom == 0, np.inf, bottom)


def _free_memory(xp: Any) -> int:
    """In bytes, on the host or the current GPU."""
    if xp is np:
        return limits.free_memory()
    free, total = xp.cuda.runtime.memGetInfo()
    pool = getattr(xp.cuda.get_allocator(), "__self__", None)
    # Another allocator, such as RMM, may hold any amount idle, so only it can refuse.
    return free + pool.free_bytes() if pool and hasattr(pool, "free_bytes") else total


def require_memory(size: float, what: str, xp: Any = np) -> None:
    """Refuse at once a request that needs `size` bytes where fewer are free."""
    if size < 2**26:
        return
    free = _free_memory(xp)
    place = "memory" if xp is np else "GPU memory"
    if size > free:
        raise MemoryError(
            f"{what} needs about {size / 1e9:,.1f} GB, but {free / 1e9:,.1f} GB of {place} are "
            "free; use fewer parameters, apexes, samples or gathers at a time"
        )
