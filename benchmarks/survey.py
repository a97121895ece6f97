"""Whole files: gathers per second, memory, and how fast the command starts."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np

import gpu_radon as gr
from gpu_radon.io.segy.headers import field

from .timing import Row, deep, in_new_process, megabytes, race, shelf, timed


def _write_line(folder: Path, g: gr.synthetic.Synthetic, count: int) -> tuple[str, str]:
    """One gather repeated at `count` CDPs, and its picks."""
    line, picks = folder / f"{count}.sgy", folder / "picks.csv"
    picks.write_text(gr.VelocityTable(np.ones(1), [g.velocity], "m").to_csv())
    gr.synthetic.write_segy(line, [g])
    traces = np.fromfile(line, "u1", offset=3600).reshape(len(g.data), -1)
    with line.open("ab") as file:
        for cdp in range(2, count + 1):
            field(traces, "cdp", ">")[:] = cdp
            file.write(traces.tobytes())
    return str(line), str(picks)


def run_line(line: str, picks: str | None, workers: int | None, qc: bool) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        run = partial(
            gr.demultiple_file, line, out / "out.sgy", picks, qc=out / "qc" if qc else None
        )
        return timed(partial(run, workers=workers))[1], megabytes("VmHWM")


def survey(full: bool) -> Iterator[Row]:
    few, line = (128, 1801) if full else (8, 24)
    runs = [(few, None, True), (line, None, True)]
    for count, workers, qc in runs + [(384, None, False), (384, 2, False)] * full:
        with tempfile.TemporaryDirectory() as folder:
            files = _write_line(Path(folder), deep() if full else shelf(), count)
            took, memory = in_new_process(run_line, files[0], None, workers, qc)
        speed = {"seconds": took, "gathers per second": count / took}
        how = f"{workers} workers" if workers else "with QC" if qc else "in one process"
        yield {"gathers": count, "run": how, **speed, "peak MB": memory}


def driver_seconds(line: str, name: str) -> float:
    """The CPU time of this process for a run on two workers."""
    from gpu_radon.commands.cli import main

    with tempfile.TemporaryDirectory() as folder, redirect_stdout(None):
        start = time.process_time()
        main([name, line, f"{folder}/out", "--workers=2", "--no-progress"], standalone_mode=False)
        return time.process_time() - start


def driver(full: bool) -> Iterator[Row]:
    """What each further gather costs the driver, and so how many it could hand out a second."""
    for name, counts in {"gain": (100, 1500), "demultiple": (32, 160)}.items():
        counts = counts if full else (8, 24)
        with tempfile.TemporaryDirectory() as folder:
            lines = (_write_line(Path(folder), deep() if full else shelf(), n)[0] for n in counts)
            few, many = (in_new_process(driver_seconds, line, name) for line in lines)
        each = (many - few) / (counts[1] - counts[0])
        yield {"command": name, "ms a gather": 1000 * each, "gathers a second": 1 / each}


def against_release(full: bool) -> Iterator[Row]:
    """The whole command, with QC and no picks, beside the checkout in GPU_RADON_RELEASE."""
    checkouts = {"this": str(Path(gr.__file__).parents[1])}
    if release := os.environ.get("GPU_RADON_RELEASE"):
        checkouts["release"] = release
    count = int(os.environ.get("GPU_RADON_GATHERS", 1801 if full else 4))
    with tempfile.TemporaryDirectory() as folder:
        one = _write_line(Path(folder), deep() if full else shelf(), 1)[0]
        line = _write_line(Path(folder), deep() if full else shelf(), count)[0]

        def run(checkout: str, source: str, *flags: str) -> float:
            words = [sys.executable, "-m", "gpu_radon", "demultiple", source, "out", "--overwrite"]
            settings = {"cwd": folder, "env": os.environ | {"PYTHONPATH": checkout}}
            command = partial(subprocess.run, [*words, *flags], check=True, capture_output=True)
            return timed(partial(command, **settings))[1]

        for name, checkout in checkouts.items():
            run(checkout, one)  # compiles
            alone = run(checkout, one)
            took = run(checkout, line, "--qc", "qc")
            yield {"checkout": name, "gathers": count, "seconds": took, "one gather, s": alone}


def startup(full: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        line, picks = _write_line(Path(folder), deep() if full else shelf(), 1)
        job = f"-m gpu_radon demultiple {line} {folder}/out --velocity {picks} --overwrite"
        commands = {
            "python, doing nothing": "-c pass",
            "--help": "-m gpu_radon --help",
            "demultiple one gather": job,
            "the same with --qc": f"{job} --qc {folder}/qc",
        }
        run = partial(subprocess.run, check=True, capture_output=True)
        entrants = {
            n: (partial(run, [sys.executable, *c.split()]), "numba") for n, c in commands.items()
        }
        for name, took in race(entrants, 1 + 2 * full).items():
            yield {"command": name, "seconds": took}
