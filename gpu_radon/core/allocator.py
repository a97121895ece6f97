"""Have glibc keep freed arrays. If it returns each, page faults can triple a solve's time."""

import ctypes
import os
import platform
from collections.abc import Callable
from typing import Any

# Parameters of mallopt, and their values in bytes.
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3
_KEPT_FREE = 2**28  # more than a solve frees at once
_LARGEST_ON_HEAP = 2**25  # the most that glibc allows
_DEFAULT_ON_HEAP = 2**17


def keep_freed(kept: int = _KEPT_FREE, largest: int = _LARGEST_ON_HEAP) -> None:
    """For the whole process, which must be ours."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_TRIM_THRESHOLD, kept)
        mallopt(_MMAP_THRESHOLD, largest)


def reusing_memory(function: Callable[..., Any], *arguments: Any) -> Any:
    """Dask asks for the opposite in its workers. Suspend that for one call."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not trim.isdigit():
        return function(*arguments)
    keep_freed()
    try:
        return function(*arguments)
    finally:
        keep_freed(int(trim), int(os.environ.get("MALLOC_MMAP_THRESHOLD_", _DEFAULT_ON_HEAP)))
