"""Whether CUDA can run here and, if not, what to install."""

import os
import re
import warnings
from functools import cache
from importlib import import_module, util
from pathlib import Path
from types import ModuleType

from . import faults

_INSTALL = (
    'install the extra that matches your driver: pip install ".[cuda12]" or ".[cuda13]" '
    "in a checkout of gpu-radon"
)
_LIBRARIES = ("cupy", "cupy.linalg", "cupyx.scipy.signal", "cupyx.scipy.sparse.linalg")
_OLDEST_CUPY = 14, 1  # before it, `sort` returns wrong values when memory is short
_OLDEST_FOR_CUDA_13 = 75  # compute capability
_NO_DEVICE = "no CUDA device was found; check nvidia-smi and CUDA_VISIBLE_DEVICES"

# Values of cudaError_t.
_INSUFFICIENT_DRIVER = 35  # also with no driver at all
_NO_DEVICE_STATUS = 100


def _first_line(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip(" =")]
    return lines[0].split(": No such")[0] if lines else type(error).__name__


@cache
def library_problem() -> str | None:
    """Why CuPy or its CUDA libraries cannot be loaded. Does not start the driver."""
    if util.find_spec("cupy") is None:
        return f"CuPy is not installed; {_INSTALL}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for name in _LIBRARIES:
                import_module(name)
    except Exception as error:  # loaders raise ImportError, OSError and their own types
        return f"CuPy cannot load the CUDA libraries ({_first_line(error)}); {_INSTALL}"
    return None


def _release(version: int) -> str:
    return f"{version // 1000}.{version % 1000 // 10}"


def _driver_problem(cupy: ModuleType) -> str | None:
    runtime = cupy.cuda.runtime
    try:
        # `is_available` hides why there is no device; `getDeviceCount` raises it.
        return None if runtime.getDeviceCount() and cupy.cuda.is_available() else _NO_DEVICE
    except Exception as error:
        code = getattr(error, "status", None)
        if code == _NO_DEVICE_STATUS:
            return _NO_DEVICE
        if code != _INSUFFICIENT_DRIVER:
            return f"the NVIDIA driver does not answer ({_first_line(error)}); install or update it"
    if not (driver := runtime.driverGetVersion()):
        return _NO_DEVICE
    return (
        f"the NVIDIA driver supports CUDA {_release(driver)}, which is too old for this CuPy; "
        f"update the driver, or {_INSTALL}"
    )


def device_count() -> int:
    """The GPUs that the driver lists. Unlike `problem`, this takes no memory on any of them."""
    if library_problem() or _driver_problem(cupy := import_module("cupy")):
        return 0
    return int(cupy.cuda.runtime.getDeviceCount())


@cache
def _installation_problem() -> str | None:
    if cause := library_problem():
        return cause
    cupy = import_module("cupy")
    if cause := _driver_problem(cupy):
        return cause
    version = re.match(r"(\d+)\.(\d+)", cupy.__version__)
    if version and tuple(map(int, version.groups())) < _OLDEST_CUPY:
        return (
            f"CuPy {cupy.__version__} can sort wrongly when memory is short, and "
            f"{'.'.join(map(str, _OLDEST_CUPY))} or later is needed; {_INSTALL}"
        )
    return None


def _too_old(cupy: ModuleType) -> str | None:
    """nvidia-smi shows CUDA 13 on cards for which that cannot compile."""
    capability = int(cupy.cuda.Device().compute_capability)
    if capability >= _OLDEST_FOR_CUDA_13 or cupy.cuda.runtime.runtimeGetVersion() < 13000:
        return None
    return (
        f"CUDA 13 does not support this GPU's compute capability, {capability / 10:.1f}; uninstall "
        'cupy-cuda13x, and pip install ".[cuda12]" in a checkout of gpu-radon'
    )


@cache
def _device_problem(device: int) -> str | None:
    """Of the current GPU, which has this number."""
    cupy = import_module("cupy")
    try:
        if cause := _too_old(cupy):
            return cause
        cupy.ones(1, "float32").get()  # compiles one module, and waits for its kernel
    except Exception as error:
        if faults.out_of_memory(error):
            return f"the GPU's memory is full ({_first_line(error)}); see nvidia-smi for its users"
        if isinstance(error, OSError) and error.filename:
            return (
                f"CuPy cannot keep its kernels ({error}); set CUPY_CACHE_DIR to a writable folder"
            )
        return f"CuPy cannot run a kernel ({_first_line(error)}); {_INSTALL}"
    return None


def problem() -> str | None:
    """Why CUDA cannot run on the current GPU, with the cure; None if it can."""
    if cause := _installation_problem():
        return cause
    return _device_problem(import_module("cupy").cuda.runtime.getDevice())


def forget() -> None:
    """Have `problem` look again."""
    _installation_problem.cache_clear()
    _device_problem.cache_clear()


def _driver_lists_a_gpu() -> bool:
    return any(Path("/dev").glob("nvidia[0-9]*"))


def unused_gpu() -> str | None:
    """The `problem`, if there is a GPU that it keeps idle and that the user has not hidden."""
    cause = problem()
    if cause is None or os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return None
    seen_by_cupy = not library_problem() and cause != _NO_DEVICE
    return cause if seen_by_cupy or _driver_lists_a_gpu() else None


class PyLopsGuard:
    """Keeps PyLops off a CuPy that lacks its libraries, where `import pylops` would fail.

    It waits on `sys.meta_path` for that import, because loading CuPy to find out is slow.
    """

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> None:
        if name == "pylops" and util.find_spec("cupy") is not None and library_problem():
            os.environ["CUPY_PYLOPS"] = "0"
