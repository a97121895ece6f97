"""Clocks, and what the sections share."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import gpu_radon as gr
from gpu_radon.backends import selection
from gpu_radon.backends.cuda import status

Row = dict[str, Any]


def present() -> list[str]:
    """The fast back ends of this machine."""
    return ["numba"] + ([] if status.problem() else ["cuda"])


def seconds(work: Callable[[], Any], backend: str = "numba") -> float:
    """One run. On a GPU, the time between two CUDA events."""
    if backend != "cuda":
        start = time.perf_counter()
        work()
        return time.perf_counter() - start
    cuda = selection.load("cuda").xp.cuda
    start, end = cuda.Event(), cuda.Event()
    start.record()
    work()
    end.record()
    end.synchronize()
    return cuda.get_elapsed_time(start, end) / 1000


def race(entrants: dict[Any, tuple[Callable[[], Any], str]], repeats: int) -> dict[Any, float]:
    """Median seconds after a warm-up. Entrants take turns, so they share the machine's moods."""
    laps = [{name: seconds(*e) for name, e in entrants.items()} for _ in range(repeats + 1)]
    return {name: float(np.median([lap[name] for lap in laps[1:]])) for name in entrants}


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    call = f"m.{function.__name__}(*{arguments!r})"
    code = f"import json, {function.__module__} as m; print(json.dumps({call}))"
    return json.loads(subprocess.check_output([sys.executable, "-c", code]))


def megabytes(field: str) -> float:
    """VmRSS (now) or VmHWM (peak) of this process. Linux only."""
    with open("/proc/self/status") as file:
        return next(int(line.split()[1]) for line in file if line.startswith(field)) / 1000


def deep(seed: int = 0) -> gr.synthetic.Synthetic:
    """The geometry of the Gulf of Mexico benchmark line: 92 × 1751, in 1400 m of water."""
    return gr.synthetic.marine_gather(1400, -(21 + 53.0 * np.arange(92)), 1751, seed=seed)


def shelf(seed: int = 0) -> gr.synthetic.Synthetic:
    """60 × 1001, in 400 m of water."""
    return gr.synthetic.marine_gather(400, seed=seed)


def pylops_radon(t: np.ndarray, x: np.ndarray, velocities: np.ndarray) -> Any:
    from pylops.signalprocessing import Radon2D

    scaled = velocities * ((t[1] - t[0]) / (x[1] - x[0])) ** 2
    return Radon2D(t, x, scaled, "hyperbolic", centeredh=False, engine="numba", dtype="float32")


def markdown(rows: list[Row]) -> str:
    def text(value: Any) -> str:
        return (
            f"{value:.{0 if value >= 100 else 1 if abs(value) >= 2 else 2}f}"
            if isinstance(value, float)
            else str(value)
        )

    lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(text, row.values()) for row in rows)]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
