"""The gathers a second that the host could feed a GPU, file to file with QC.

On the emulator: `CUPY_EMULATOR=1 python -m benchmarks.feeding`. It counts the host's CPU time
outside the emulator, so it is a ceiling that the host sets, and says nothing of a GPU's speed.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import gpu_radon as gr
from gpu_radon.survey.qc import pictures, report
from gpu_radon.survey.running.worker import BatchWorker

from .timing import Row

_GATHERS = 32  # one batch


def _clocked(function: Callable[..., Any], laps: list[float]) -> Callable[..., Any]:
    emulator = import_module("cupy_emulator").counts.seconds

    def call(*arguments: Any) -> Any:
        start = time.thread_time() - emulator.total()
        try:
            return function(*arguments)
        finally:
            laps.append(time.thread_time() - emulator.total() - start)

    return call


def _host_seconds(run: Callable[[], object]) -> dict[str, float]:
    counts = import_module("cupy_emulator").counts
    feeding: list[float] = []
    drawing: list[float] = []

    counts.reset()
    start = time.process_time()
    with (
        mock.patch.object(BatchWorker, "solve", _clocked(BatchWorker.solve, feeding)),
        mock.patch.object(pictures, "of_gather", _clocked(pictures.of_gather, drawing)),
        mock.patch.object(report, "write", _clocked(report.write, drawing)),
    ):
        run()
    everything = time.process_time() - start - counts.seconds.total()
    return {
        "the thread that has the GPU": sum(feeding),
        "all threads": everything,
        "all threads, less the pictures (as many for any line)": everything - sum(drawing),
    }


def feeding(traces: int, samples: int) -> Iterator[Row]:
    offsets = 100 + 50.0 * np.arange(traces)
    line = [gr.synthetic.marine_gather(300 + n / 2, offsets, samples) for n in range(_GATHERS)]
    picks = gr.VelocityTable(np.arange(_GATHERS) + 1, [gather.velocity for gather in line], "m")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        gr.synthetic.write_segy(folder / "in.sgy", line)

        def run(**options: Any) -> None:
            files = folder / "in.sgy", folder / "out.sgy"
            options |= {"qc": folder / "qc", "backend": "cuda", "overwrite": True}
            gr.demultiple_file(*files, picks, **options)

        run(only=(1, 4), qc_at=[1])  # compiles the kernels
        for counted, took in _host_seconds(run).items():
            speed = {"ms a gather": 1000 * took / _GATHERS, "gathers per second": _GATHERS / took}
            yield {"host time of": counted, **{key: round(n, 1) for key, n in speed.items()}}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traces", type=int, default=60)
    parser.add_argument("--samples", type=int, default=1001)
    for row in feeding(**vars(parser.parse_args())):
        print(row)
