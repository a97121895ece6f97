"""`gpu-radon doctor --benchmark`: the GPU's times beside the CPU's, on this machine."""

import os
import platform
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import gpu_radon as gr

from ..backends import selection
from ..backends.cuda import status
from ..core.arrays import move
from ..core.errors import BackendError, DoubtWarning
from ..synthetic import Synthetic
from .doctor import gpu_names

_GATHERS = 32  # one batch of a file run
_TRACES = 60
_SAMPLES = 1001
_VELOCITIES = 120
_LONG_SPREAD = 8000  # metres
_BATCHES = 4
_REPEATS = 3  # after one run that compiles the kernels
_NOT_REAL = "emulated", "simulated"  # in a device's name

Job = tuple[int, Callable[[], object]]  # its gathers, and the work
Jobs = dict[str, Job]


def _seconds(work: Callable[[], object], backend: str) -> float:
    laps = []
    for _ in range(1 + _REPEATS):
        start = time.perf_counter()
        work()
        if backend == "cuda":  # a launch returns before its kernel has run
            done = selection.load(backend).xp.cuda.Event()
            done.record()
            done.synchronize()
        laps.append(time.perf_counter() - start)
    return statistics.median(laps[1:])


def _kernels(line: list[Synthetic], backend: selection.BackendName) -> Jobs:
    """Their arrays are in place."""
    offsets = np.array([gather.offsets for gather in line])
    velocities = np.linspace(1400, 3200, _VELOCITIES)
    operator = gr.HyperbolicRadon(line[0].t, offsets, velocities, backend=backend)
    placed = move([gather.data for gather in line], selection.load(backend).xp, np.float32)
    model = operator.H @ placed
    return {
        "adjoint": (len(line), lambda: operator.H @ placed),
        "forward": (len(line), lambda: operator @ model),
    }


def _demultiple(line: list[Synthetic], backend: selection.BackendName) -> Job:
    """From the host's memory, and back to it."""
    data = np.array([gather.data for gather in line], np.float32)
    offsets = np.array([gather.offsets for gather in line])
    azimuths = None if line[0].azimuths is None else np.array([one.azimuths for one in line])
    given = data, line[0].t, offsets, line[len(line) // 2].velocity
    return len(line), lambda: gr.demultiple(*given, backend=backend, azimuths=azimuths)


def _file(line: list[Synthetic], folder: Path, backend: selection.BackendName) -> Job:
    """Of several batches, so that they overlap."""
    gr.synthetic.write_segy(folder / "in.sgy", line * _BATCHES)
    given = folder / "in.sgy", folder / "out.sgy", line[len(line) // 2].velocity
    return _BATCHES * len(line), lambda: gr.demultiple_file(*given, backend=backend, overwrite=True)


def _times(backend: selection.BackendName) -> dict[str, float]:
    """Milliseconds a gather."""
    x = 100 + 50.0 * np.arange(_TRACES)
    line = [gr.synthetic.marine_gather(400 + n / 2, x, _SAMPLES) for n in range(_GATHERS)]
    far = np.linspace(100, _LONG_SPREAD, 2 * _TRACES)
    long = gr.synthetic.marine_gather(1000, far, 3 * _SAMPLES // 2, eta=0.1)
    bins = gr.synthetic.marine_survey(1, max(_GATHERS // 8, 1), 2 * _TRACES, _SAMPLES)
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(action="ignore", category=DoubtWarning),
    ):
        jobs = _kernels(line, backend) | {
            "grouped demultiple": _demultiple(line, backend),
            "long spread": _demultiple([long] * (_GATHERS // 2), backend),
            "3-D bin": _demultiple(bins, backend),
            "file to file": _file(line, Path(folder), backend),
        }
        return {name: 1000 * _seconds(work, backend) / n for name, (n, work) in jobs.items()}


def report() -> list[str]:
    """A Markdown table of times, with what they were measured on."""
    devices = [] if status.problem() else gpu_names()
    for device in devices:
        if any(word in device.lower() for word in _NOT_REAL):
            raise BackendError(
                f'no times are given for "{device}": they would say nothing about a real GPU'
            )
    lines = [
        f"{platform.platform()}, {os.cpu_count()} logical cores",
        f"{_GATHERS} gathers of {_TRACES} × {_SAMPLES} in float32, {_VELOCITIES} velocities for "
        f"the kernels; median of {_REPEATS} runs",
        "The long spread and the 3-D bin have twice the traces, and the spread half as many "
        "samples again",
    ]
    cpu = _times("numba")
    if not devices:
        lines += ["No GPU can be used, so these are the CPU's times alone.", ""]
        lines += ["| ms a gather | CPU |", "|---|---|"]
        return lines + [f"| {name} | {took:.3f} |" for name, took in cpu.items()]
    lines += ["", "| ms a gather | CPU | GPU | CPU / GPU |", "|---|---|---|---|"]
    return lines + [
        f"| {name} | {cpu[name]:.3f} | {took:.3f} | {cpu[name] / took:.1f} |"
        for name, took in _times("cuda").items()
    ]
