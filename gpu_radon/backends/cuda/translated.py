"""Compile and launch the loop kernels of `gpu_radon.backends.loops`, a Python file to a module."""

from collections.abc import Callable
from functools import cache
from math import prod
from typing import Any

import cupy

from .launch import WARP, blocks_for, start
from .translator.kernels import module_source, translate

Function = Callable[..., None]

_translated = cache(translate)


@cache
def _module(functions: tuple[Function, ...], real: str) -> Any:
    return cupy.RawModule(code=module_source(list(map(_translated, functions)), real))


def launcher(
    function: Function, siblings: tuple[Function, ...], real: str, device: int
) -> Function:
    """`function` as launches. `siblings` share its module; `real` is "float" or "double"."""
    kernel = cache(_module(siblings, real).get_function)

    def launch(name: str, by_warp: bool, counts: tuple[int, ...], arguments: tuple) -> None:
        if min(counts) > 0:
            passes = prod(counts)
            blocks = blocks_for(WARP * passes if by_warp else passes)
            start(kernel(name), blocks, (passes, *counts, *arguments))

    translation = _translated(function)
    names = {**function.__globals__, "_launch": launch}
    exec(compile(translation.launcher, function.__code__.co_filename, "exec"), names)
    launches = names[function.__name__]
    places = function.__code__.co_varnames
    ranks = [(places.index(array), rank) for array, rank in translation.ranks.items()]

    def checked(*arguments: Any) -> None:
        for place, rank in ranks:
            if arguments[place].ndim != rank:
                raise TypeError(f"{places[place]} of {function.__name__} must have {rank} axes")
        launches(*arguments)

    return checked
