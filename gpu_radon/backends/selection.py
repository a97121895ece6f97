"""Choosing among the three back ends."""

import warnings
from functools import cache
from importlib import import_module
from typing import Literal, NamedTuple, cast

from ..core import checks
from ..core.arrays import Array, on_device
from ..core.errors import BackendError
from .cuda import status
from .protocol import Backend

BackendName = Literal["auto", "cuda", "numba", "numpy"]

_MODULES = {
    "cuda": "gpu_radon.backends.cuda.backend",
    "numba": "cpu_fallback.tuned",
    "numpy": "cpu_fallback.reference",
}


def check(name: str) -> BackendName:
    """The name, if it is that of a back end that can run."""
    checks.choice(name, "back end", ("auto", *_MODULES))
    if name == "cuda" and (cause := status.problem()):
        raise BackendError(f"the cuda back end cannot run: {cause}")
    return cast(BackendName, name)


class Choice(NamedTuple):
    """The back end of a job, and why a GPU that is there is not used."""

    name: BackendName
    gpu_unused: str | None = None


def in_words(name: str, gpu_unused: str | None) -> str:
    return f"back end: {name}" + (f"; a GPU is not used: {gpu_unused}" if gpu_unused else "")


def choose(name: str) -> Choice:
    """With "auto", the GPU when one works."""
    checked = check(name)
    if checked != "auto":
        return Choice(checked)
    return Choice("numba", status.unused_gpu()) if status.problem() else Choice("cuda")


@cache
def _warn_once(cause: str) -> None:
    message = f'gpu-radon runs on the CPU, as the GPU cannot be used: {cause}. backend="numba"'
    warnings.warn(f"{message} chooses the CPU without this warning", stacklevel=3)


def for_job(name: str) -> BackendName:
    """The back end of a whole job, with a warning if "auto" has to pass over a GPU."""
    choice = choose(name)
    if choice.gpu_unused:
        _warn_once(choice.gpu_unused)
    return choice.name


def default_backend() -> BackendName:
    """What ``backend="auto"`` means for a whole job on this machine.

    Returns
    -------
    str
        "cuda" if a GPU works, otherwise "numba".

    Examples
    --------
    >>> gr.default_backend() in ("cuda", "numba")
    True
    """
    return for_job("auto")


def for_array(array: Array, name: str = "auto") -> Backend:
    """The back end for one array: with "auto", the one that works where the array is."""
    if name == "auto":
        name = "cuda" if on_device(array) else "numba"
    return load(name)


def load(name: str) -> Backend:
    return cast(Backend, import_module(_MODULES[name]))
