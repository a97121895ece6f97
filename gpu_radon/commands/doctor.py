"""What is in use on this machine, and whether its kernels agree with the reference."""

import platform
import warnings
from collections.abc import Callable, Iterator
from importlib import metadata, util
from itertools import product
from typing import Any

import numpy as np

import gpu_radon as gr
from cpu_fallback import reference, tuned

from .. import __version__
from ..backends import selection
from ..backends.cuda import status
from ..core import threads
from ..core.arrays import move, to_host

_TOLERANCE = {"float32": 1e-4, "float64": 1e-11}
_JOB_TOLERANCE = 0.05  # of the CPU's result: reweighting magnifies rounding, a fault far more
_GROUP = 4  # gathers: few, but enough to be solved as lanes


def _cases(name: str, dtype: str) -> Iterator[tuple[str, Any, np.ndarray]]:
    """Each kernel's result on a small awkward batch, beside the reference's."""
    backend = selection.load(name)
    rng = np.random.default_rng(0)
    # Primes, so that no size is a multiple of a vector's or a block's width.
    gathers = 2
    rows = 7
    traces = 11
    nt = 131

    def placed(*arrays: Any) -> list[Any]:
        return [None if a is None else move(a, backend.xp) for a in arrays]

    data = rng.standard_normal((gathers, traces, nt)).astype(dtype)
    for stretch, dense in product((True, False), repeat=2):
        moveouts = rng.uniform(-1.1 * nt, 1.1 * nt, (gathers, rows, traces)) ** (1 + stretch)
        curves = reference.Curves(moveouts.astype(dtype), stretch, 2.5, nt)
        index = None if dense else np.flatnonzero(rng.random(gathers * rows * nt) < 0.4)
        ours = curves._replace(moveouts=placed(curves.moveouts)[0])
        plan = backend.plan(ours, *placed(index))
        known = reference.plan(curves, index)
        model = rng.standard_normal(known.size).astype(dtype)
        label = f"{'stretch' if stretch else 'shift'} {'dense' if dense else 'restricted'}"
        stacked = reference.adjoint(curves, known, data.ravel())
        yield f"{label} adjoint", backend.adjoint(ours, plan, *placed(data.ravel())), stacked
        spread = reference.forward(curves, known, model)
        yield f"{label} forward", backend.forward(ours, plan, *placed(model)), spread
        if name == "cuda" and dense:
            scatter: tuple[Any, ...] = (ours, plan, *placed(model), "scatter")
            yield f"{label} scatter", backend.forward(*scatter), spread
    a, b = rng.standard_normal((2, 20_001)).astype(dtype)
    bounds = np.array([0, 700, a.size])
    scales = np.array([0.5, -2], dtype)
    distances, weights = rng.uniform(0.5, 3, (2, gathers, traces)).astype(dtype)
    where = reference.Scan(distances, weights, np.array([1.7, 2.2], dtype), 2.5, 30, 11)
    there = where._replace(**dict(zip(where._fields[:3], placed(*where[:3]), strict=True)))
    yield "scan", backend.scan(there, *placed(data)), reference.scan(where, data)
    for function, arguments in {
        "dots": (a, a + b, bounds),
        "combine": (a, scales, b, bounds),
        "convolve": (data, a[:18].reshape(2, 9)),
    }.items():
        result = getattr(backend, function)(*placed(*arguments))
        yield function, result, getattr(reference, function)(*arguments)


def check_kernels(name: str, dtypes: tuple[str, ...]) -> tuple[int, list[str]]:
    """How many kernels of a back end were checked, and those that are wrong."""
    count = 0
    wrong = []
    for dtype in dtypes:
        for label, result, expected in _cases(name, dtype):
            error = np.linalg.norm(to_host(result) - expected) / np.linalg.norm(expected)
            count += 1
            if not error < _TOLERANCE[dtype]:
                wrong.append(f"{label} {dtype}: relative error {error:.1e}")
    return count, wrong


def _jobs() -> dict[str, Callable[[selection.BackendName], np.ndarray]]:
    """Whole calls by back end. Between them they use every CUDA library that we need."""
    x = 50 + 60.0 * np.arange(24)
    line = [gr.synthetic.marine_gather(300 + n, x, 400, seed=2) for n in range(_GROUP)]
    data = np.array([gather.data for gather in line])
    t = line[0].t
    slownesses = np.linspace(0, 7e-4, 12)
    return {
        "a grouped demultiple": lambda name: (
            gr.demultiple(data, t, x, line[0].velocity, backend=name).multiples
        ),
        "a frequency-domain transform": lambda name: (
            gr.fourier_radon(data[0], t, x, slownesses, "linear", backend=name).predicted
        ),
    }


def _job_fault(job: Callable[[selection.BackendName], np.ndarray]) -> str | None:
    try:
        with warnings.catch_warnings(action="ignore", category=gr.DoubtWarning):
            result = job("cuda")
            expected = job("numba")
    except Exception as error:  # such as a CUDA library that is loaded only now
        return f"{type(error).__name__}: {error}"
    difference = np.linalg.norm(result - expected) / np.linalg.norm(expected)
    return None if difference < _JOB_TOLERANCE else f"it differs from the CPU's by {difference:.1e}"


def gpu_names() -> list[str]:
    runtime = selection.load("cuda").xp.cuda.runtime
    return [
        runtime.getDeviceProperties(n)["name"].decode() for n in range(runtime.getDeviceCount())
    ]


def examine() -> tuple[list[str], bool]:
    """The lines of the report, and whether all that should work does."""
    packages = ", ".join(f"{p} {metadata.version(p)}" for p in ("numpy", "numba", "pylops"))
    lines = [
        f"gpu-radon {__version__}, Python {platform.python_version()}, {packages}",
        f"back end in use: {selection.choose('auto').name}",
        f"numba: {threads.count()} threads, {'AVX2' if tuned.use_avx2 else 'portable'} kernels",
    ]
    checked: dict[str, tuple[str, ...]] = {"numba": ("float32",)}
    if cause := status.problem():
        lines.append(f"cuda: not available: {cause}")
    else:
        lines.append(
            f"cuda: CuPy {selection.load('cuda').xp.__version__}, {', '.join(gpu_names())}"
        )
        checked["cuda"] = tuple(_TOLERANCE)
    # With CuPy installed, the user means the GPU to work.
    healthy = not (status.unused_gpu() and util.find_spec("cupy"))
    for name, dtypes in checked.items():
        try:
            count, wrong = check_kernels(name, dtypes)
        except Exception as error:  # a compiler or driver fault is what this command is for
            count = 0
            wrong = [f"{type(error).__name__}: {error}"]
        healthy &= not wrong
        lines += [f"{name}: FAILED: {fault}" for fault in wrong]
        if not wrong:
            lines.append(f"{name}: all {count} kernel checks agree with the NumPy reference")
    for label, job in _jobs().items() if "cuda" in checked else ():
        fault = _job_fault(job)
        healthy &= not fault
        verdict = f"FAILED: {label}: {fault}" if fault else f"{label} agrees with the CPU's"
        lines.append(f"cuda: {verdict}")
    return lines, healthy
