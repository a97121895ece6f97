"""Numba's compiler, with a cache that goes by content.

Numba's own notices only a change to the kernel's file, although it builds in the constants and the
helpers of any file. And its index can go wrong when processes compile side by side. Here each
kernel and signature has one file, named by a digest of all that went into it.
"""

import hashlib
import os
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import caching, serialize
from numba.extending import _Intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def _of_code(code: CodeType, names: dict[str, Any], seen: set[int]) -> Iterator[bytes]:
    yield code.co_code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _of_code(constant, names, seen)
        else:
            yield repr(constant).encode()
    for name in code.co_names:
        yield name.encode()
        yield from _of_value(names.get(name), seen)


def _of_value(value: Any, seen: set[int]) -> Iterator[bytes]:
    """What a kernel that names this value is built from."""
    if isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, int | float | tuple | type | np.generic):
        yield repr(value).encode()
    elif isinstance(value, _Intrinsic):  # it writes its code with any helper of its file
        yield Path(value._defn.__code__.co_filename).read_bytes()
    elif isinstance(function := getattr(value, "py_func", value), FunctionType):
        if id(function) in seen:
            return
        seen.add(id(function))
        yield repr(sorted(getattr(value, "targetoptions", {}))).encode()
        yield from _of_code(function.__code__, function.__globals__, seen)
        for cell in function.__closure__ or ():
            yield from _of_value(cell.cell_contents, seen)


def _digest(parts: Any) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


class _Files:
    """One kernel's. A key is the digest of its source, and that of a signature and a processor."""

    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        self.folder = Path(folder)
        module = function.__module__
        self._stem = f"{module}.{function.__name__}.{sys.implementation.cache_tag}"

    def load(self, key: tuple[str, str]) -> Any:
        try:
            return pickle.loads((self.folder / ".".join([self._stem, *key, "nbc"])).read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):  # as after a crash; it is made again
            return None

    def save(self, key: tuple[str, str], data: Any) -> None:
        path = self.folder / ".".join([self._stem, *key, "nbc"])
        partial = path.with_suffix(f".{os.urandom(4).hex()}")
        try:
            partial.write_bytes(serialize.dumps(data))
            partial.replace(path)
            for other in self.folder.glob(f"{self._stem}.*.nbc"):
                if key[0] not in other.name and not numba.config.CACHE_DIR:
                    other.unlink(missing_ok=True)
        except OSError:  # a full disk costs only the next run's time
            partial.unlink(missing_ok=True)


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function)
        # As content decides, installations can share the folder that the user names.
        self.files = self._cache_file = _Files(numba.config.CACHE_DIR or self.cache_path, function)
        self._function = function
        self._options = {k: sorted(v) if isinstance(v, set) else v for k, v in options.items()}

    @cached_property
    def source(self) -> str:
        return _digest([repr(self._options).encode(), *_of_value(self._function, set())])

    def _index_key(self, sig: Any, codegen: Any) -> tuple[str, str]:
        versions = numba.__version__, np.__version__, numba.config.BOUNDSCHECK
        return self.source, _digest([repr((sig, codegen.magic_tuple(), versions)).encode()])


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "gpu-radon can write to neither its installation nor the home folder, so every run "
        "compiles its kernels again; set NUMBA_CACHE_DIR to a folder that can keep them",
        stacklevel=1,
    )


def is_cached(kernel: Any) -> bool:
    """Whether any signature is; or whether none can be, so that compiling ahead gains nothing."""
    own = kernel._cache
    return not isinstance(own, _Cache) or any(own.files.folder.glob(f"*.{own.source}.*"))


def compiled(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` for a kernel that Python calls: cached, and releasing the GIL."""

    def decorate(function: Function) -> Function:
        kernel: Any = numba.njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
        try:
            kernel._cache = _Cache(function, options)
        except RuntimeError:
            _warn_of_no_cache()
        return kernel

    return decorate
