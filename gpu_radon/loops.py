"""Loops that are written once, and run on the CPU through Numba and on a GPU through CUDA C.

They fuse what would be many array operations into one pass. A kernel writes into its arguments,
and consists of nests of `prange` loops, whose passes must not depend on each other. Between the
nests it may read shapes, compute scalars and loop with `range`. Within them it may use scalars,
array elements, `if`, `range` loops, `min`, `max`, `abs`, `int`, `float`, `sqrt`, `exp`, `log`,
the file's numeric constants, and `scalar` functions. Integer division takes no negative numbers.

The first argument says where it runs and in what precision. Host arrays among the others are
moved there.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np
from numba import njit
from numba import prange as prange

from cpu_fallback.compiling import compiled

from .arrays import module_of

Reals: TypeAlias = np.ndarray  # in the working precision
Ints: TypeAlias = np.ndarray
Flags: TypeAlias = np.ndarray

Arguments = ParamSpec("Arguments")
Scalar = TypeVar("Scalar", bound=Callable[..., float])

KERNELS: dict[str, list[Callable[..., None]]] = defaultdict(list)  # by Python module
_FIXED = {"Ints": np.dtype("int64"), "Flags": np.dtype("bool")}
_NUMBERS = {"int": int, "float": float, "bool": bool}


def scalar(function: Scalar) -> Scalar:
    """A function of numbers that gives a float, for use in kernels."""
    return njit(inline="always", error_model="numpy")(function)


def _placed(value: Any, dtype: np.dtype, xp: Any) -> Any:
    if isinstance(value, np.ndarray):
        return xp.asarray(np.ascontiguousarray(value, dtype))
    if value.dtype != dtype or not value.flags.c_contiguous:  # a kernel would misread it
        return xp.ascontiguousarray(value, dtype)
    return value


def kernel(function: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Arguments are positional, and their annotations must be postponed, to be read as text."""
    # These allocate nothing, and compile faster without reference counts.
    on_cpu: Callable[..., None] = compiled(error_model="numpy", _nrt=False, no_rewrites=True)(
        function
    )
    kinds = [kind for name, kind in function.__annotations__.items() if name != "return"]
    siblings = KERNELS[function.__module__]
    siblings.append(function)

    @wraps(function)
    def run(*arguments: Any, **_: Any) -> None:
        xp = module_of(arguments[0])
        real = arguments[0].dtype
        checked = [
            _NUMBERS[kind](value)
            if kind in _NUMBERS
            else _placed(value, _FIXED.get(kind, real), xp)
            for kind, value in zip(kinds, arguments, strict=True)
        ]
        if xp is np:
            return on_cpu(*checked)
        launcher = import_module("gpu_radon.cuda.translated").launcher
        precision = "float" if real.itemsize == 4 else "double"
        return launcher(function, tuple(siblings), precision, arguments[0].device.id)(*checked)

    return run


@scalar
def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@scalar
def rise(value: float, start: float, end: float) -> float:
    """0 up to `start`, 1 from `end`, and linear between."""
    return min(max((value - start) / (end - start), 0.0), 1.0)


@scalar
def quotient(top: float, bottom: float) -> float:
    """Zero where `bottom` is."""
    return top / bottom if bottom != 0 else 0.0
