"""Loops that are written once, and run on the CPU through Numba and on a GPU through CUDA C.

They fuse what would be many array operations into one pass. A kernel writes into its arguments,
and consists of nests of `prange` loops, whose passes must not depend on each other. Between the
nests it may read shapes, compute scalars and loop with `range`. Within them it may use scalars,
array elements, `if`, `range` loops, `min`, `max`, `abs`, `int`, `float`, `sqrt`, `exp`, `log`,
the file's numeric constants, and `scalar` functions.

A `prange` loop among other statements is shared by a warp. It may add to a scalar, or take its
`min` or `max`. Any pass may add to any element of `Counts`.

The first argument says where it runs and in what precision. Arrays that are only read are moved,
cast and made contiguous as needed; those that are written must be so already.
"""

import ast
from collections import defaultdict
from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np
from numba import njit
from numba import prange as prange

from ..core.arrays import module_of, move_together
from ..core.jit import compiled
from . import syntax

Reals: TypeAlias = np.ndarray  # in the working precision
Ints: TypeAlias = np.ndarray
Counts: TypeAlias = np.ndarray  # in 32 bits
Flags: TypeAlias = np.ndarray

Arguments = ParamSpec("Arguments")
Scalar = TypeVar("Scalar", bound=Callable[..., float])

KERNELS: dict[str, list[Callable[..., None]]] = defaultdict(list)  # by Python module
_FIXED: dict[str, np.dtype] = {
    "Ints": np.dtype("int64"),
    "Counts": np.dtype("int32"),
    "Flags": np.dtype("bool"),
}
_NUMBERS = {"int": int, "float": float, "bool": bool}


def scalar(function: Scalar) -> Scalar:
    """A function of numbers that gives a float, for use in kernels."""
    return njit(inline="always", error_model="numpy")(function)


@cache
def _written(function: Callable[..., None]) -> set[str]:
    nodes = ast.walk(syntax.definition(function))
    stores = (n for n in nodes if isinstance(n, ast.Subscript) and isinstance(n.ctx, ast.Store))
    return {ast.unparse(node.value) for node in stores}


def _placed(value: Any, dtype: np.dtype, xp: Any, name: str, function: Callable[..., None]) -> Any:
    if type(value) is xp.ndarray and value.dtype == dtype and value.flags.c_contiguous:
        return value
    if name in _written(function):  # a copy would take the result with it
        raise TypeError(
            f"{name} of {function.__name__} must be contiguous {dtype} of {xp.__name__}"
        )
    return (np if isinstance(value, np.ndarray) else xp).ascontiguousarray(value, dtype)


def _upload(values: list[Any], xp: Any) -> None:
    """Move the host arrays among `values` to the GPU, in one transfer."""
    places = [n for n, value in enumerate(values) if isinstance(value, np.ndarray)]
    if places:
        for n, array in zip(places, move_together([values[n] for n in places], xp), strict=True):
            values[n] = array


@cache
def _launcher(*which: Any) -> Callable[..., None]:
    return import_module("gpu_radon.backends.cuda.translated").launcher(*which)


def kernel(function: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Arguments are positional, and their annotations must be postponed, to be read as text."""
    # These allocate nothing, and compile faster without reference counts.
    on_cpu: Callable[..., None] = compiled(error_model="numpy", _nrt=False, no_rewrites=True)(
        function
    )
    kinds = [(name, kind) for name, kind in function.__annotations__.items() if name != "return"]
    siblings = KERNELS[function.__module__]
    siblings.append(function)

    @wraps(function)
    def run(*arguments: Any, **_: Any) -> None:
        xp = module_of(arguments[0])
        real = arguments[0].dtype
        checked = [
            _NUMBERS[kind](value)
            if kind in _NUMBERS
            else _placed(value, _FIXED.get(kind, real), xp, name, function)
            for (name, kind), value in zip(kinds, arguments, strict=True)
        ]
        if xp is np:
            return on_cpu(*checked)
        _upload(checked, xp)
        precision = "float" if real.itemsize == 4 else "double"
        return _launcher(function, tuple(siblings), precision, arguments[0].device.id)(*checked)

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
