"""Load the `.cu` files and launch their kernels, checking what `RawKernel` does not."""

import threading
from collections.abc import Callable
from functools import cache
from importlib import resources
from typing import Any

import cupy
import numpy as np

BLOCK = 256  # the kernels' __launch_bounds__
WARP = 32
_MAX_BLOCKS = _MAX_INT32 = 2**31 - 1

# Each form of kernel: its file and parameter types. "real" is its precision; a star is an array.
_RADON = "real* int32 int32 int32 real int32* int32* int64 real*"
_SIGNATURES = {
    "lanes": ("lanes", f"real* {'int32* ' * 3}{'int32 ' * 5}real int32* int64 real* real*"),
    "activate": ("lanes", "real* int32 int64 int32* int32*"),
    "weigh": ("filters", "real* real* real* real* int32 int32 int32 int32 real*"),
    "adjoint": ("radon", f"{_RADON} real*"),
    "gather": ("radon", f"{_RADON} real*"),
    "scatter": ("radon", f"{_RADON} real* int64*"),
    "unscale": ("radon", "real* int64* int64 int64 real*"),
    "dots": ("vectors", "real* real* int64* int32 int64 real*"),
    "combine": ("vectors", "real* real* real* int64* int32 int64 real*"),
    "scan": ("vectors", "real* real* real* real* real int32 int32 int32 int32 int64 real*"),
    "convolve": ("filters", "real* real* int32 int32 int32 real*"),
}


_Launch = tuple[Any, tuple[Any, ...]]  # a kernel, and its grid, block and arguments
_recording = threading.local()


def source(file: str) -> str:
    """The text of a kernel file, marked so that compiler errors name it."""
    text = (resources.files(__package__) / "kernels" / f"{file}.cu").read_text("utf-8")
    return f'#line 1 "{file}.cu"\n{text}'


@cache
def _module(file: str) -> "cupy.RawModule":
    return cupy.RawModule(code=source(file))


@cache
def _kernel(file: str, name: str, device: int) -> "cupy.RawKernel":
    return _module(file).get_function(name)


def blocks_for(threads: int) -> int:
    blocks = -(-threads // BLOCK)
    if blocks > _MAX_BLOCKS:
        raise ValueError(
            f"a launch needs {blocks} blocks, more than a grid has; use a smaller batch"
        )
    return blocks


def start(kernel: Any, blocks: int, arguments: tuple[Any, ...]) -> None:
    """Launch on the current stream, and note the launch for a `Replayer` that is recording."""
    call = (blocks,), (BLOCK,), arguments
    kernel(*call)
    if (launches := getattr(_recording, "launches", None)) is not None:
        launches.append((kernel, call))


class Replayer:
    """Repeats the launches of a step that is given the same arrays again, with no new checks.

    Such a step must do nothing but launch our kernels.
    """

    def __init__(self) -> None:
        self._known: dict[tuple[Any, ...], tuple[tuple[Any, ...], list[_Launch]]] = {}

    def __call__(self, step: Callable[..., None], *arrays: Any) -> None:
        key = step.__name__, *map(id, arrays)
        if key in self._known:
            for kernel, call in self._known[key][1]:
                kernel(*call)
            return
        _recording.launches = []
        try:
            step(*arrays)
            self._known[key] = arrays, _recording.launches  # the arrays keep their ids taken
        finally:
            _recording.launches = None


def _check_kind(given: Any, wanted: np.dtype, is_array: bool, where: str) -> None:
    """`given` is a CuPy array's dtype, or the type of anything else."""
    if is_array:
        if not isinstance(given, np.dtype):
            raise TypeError(f"{where} must be a CuPy array, not {given.__name__}")
        if given != wanted:
            raise TypeError(f"{where} must be {wanted}, not {given}")
    elif isinstance(given, np.dtype):
        raise TypeError(f"{where} must be a number, not an array")
    elif wanted.kind == "i" and not issubclass(given, int | np.integer):
        raise TypeError(f"{where} must be an integer, not {given.__name__}")
    elif not issubclass(given, int | float | np.number):
        raise TypeError(f"{where} must be a number, not {given.__name__}")


@cache
def _checked(name: str, kinds: tuple[str | type, ...], device: int) -> tuple[Any, list[Any]]:
    """The kernel for arguments of these kinds, and each one's scalar type; None for an array."""
    file, signature = next(_SIGNATURES[word] for word in name.split("_") if word in _SIGNATURES)
    given = [np.dtype(kind) if isinstance(kind, str) else kind for kind in kinds]
    real = str(given[0])
    if real not in ("float32", "float64"):
        raise TypeError(f"{name} works in float32 or float64, not {real}")
    if len(kinds) != len(signature.split()):
        raise TypeError(f"{name} takes {len(signature.split())} arguments, not {len(kinds)}")
    scalars = []
    for number, (one, declared) in enumerate(zip(given, signature.split(), strict=True), 1):
        wanted = np.dtype(declared.rstrip("*").replace("real", real))
        _check_kind(one, wanted, declared.endswith("*"), f"argument {number} of {name}")
        scalars.append(None if declared.endswith("*") else wanted.type)
    return _kernel(file, f"{name}_{real}", device), scalars


def launch(name: str, threads: int, *arguments: Any) -> None:
    """Run kernel `name`, in the precision of its first argument, on the current stream.

    Types are checked once for each signature; what can differ between calls, every time.
    """
    device = cupy.cuda.runtime.getDevice()
    kinds: list[Any] = [a.dtype.char if isinstance(a, cupy.ndarray) else type(a) for a in arguments]
    kernel, scalars = _checked(name, tuple(kinds), device)
    packed = list(arguments)
    for n, (value, scalar) in enumerate(zip(arguments, scalars, strict=True)):
        if scalar is np.int32 and abs(value) > _MAX_INT32:
            raise ValueError(
                f"argument {n + 1} of {name} is {value}, too large for int32; use a smaller batch"
            )
        if scalar is not None:
            packed[n] = scalar(value)
        elif not value.flags.c_contiguous:
            raise ValueError(
                f"argument {n + 1} of {name} must be contiguous; use cupy.ascontiguousarray"
            )
        elif value.device.id != device and value.size:
            raise ValueError(
                f"argument {n + 1} of {name} is on GPU {value.device.id} but GPU {device} is "
                f"current; work inside `with cupy.cuda.Device({value.device.id}):`"
            )
    if threads:  # CuPy would turn an empty grid into one block
        start(kernel, blocks_for(threads), tuple(packed))
