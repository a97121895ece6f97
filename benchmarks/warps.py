"""What each kernel of a demultiple asks of a GPU, counted by replaying its warps on the emulator.

    CUPY_EMULATOR=1 CUPY_EMULATOR_REPLAY=24 PYTHONPATH=tests/emulator python -m benchmarks.warps

Instructions are those of PTX that warps execute. Sectors are the 32-byte pieces of global memory
that each load or store of a warp touches, whether or not a cache holds them. None is a timing.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

import numpy as np

import gpu_radon as gr

from .timing import Row, markdown

_WARP = 32
_OFFSETS = 100 + 60.0 * np.arange(32)
_SAMPLES = 500
_GATHERS = 16

Job = tuple[np.ndarray, Callable[[], object]]


def _line(gather: Any, offsets: np.ndarray, count: int = _GATHERS, **options: Any) -> Job:
    data = np.tile(gather.data, (count, 1, 1))
    options = {"velocity": gather.velocity, "backend": "cuda", **options}
    return data, lambda: gr.demultiple(data, gather.t, offsets, **options)


def _short(**options: Any) -> Job:
    return _line(gr.synthetic.marine_gather(300, _OFFSETS, _SAMPLES), _OFFSETS, **options)


def _navigated() -> Job:
    scatter = np.random.default_rng(0).normal(0, 1.2, (_GATHERS, _OFFSETS.size))
    return _line(gr.synthetic.marine_gather(300, _OFFSETS, _SAMPLES), _OFFSETS + scatter)


def _long() -> Job:
    offsets = np.r_[100 + 60.0 * np.arange(8), 600 + 250.0 * np.arange(24)]
    return _line(gr.synthetic.marine_gather(1000, offsets, 2 * _SAMPLES, eta=0.1), offsets)


def _bin(azimuths: bool) -> Job:
    (one,) = gr.synthetic.marine_survey(1, 1, 64, _SAMPLES, water_depth=300, farthest=2000)
    return _line(one, one.offsets, 1, azimuths=one.azimuths if azimuths else None)


def _angles() -> Job:
    gather = gr.synthetic.marine_gather(300, _OFFSETS, _SAMPLES)
    flat = gr.nmo(gather.data, gather.t, _OFFSETS, gather.velocity, stretch=None)
    data = np.tile(flat, (_GATHERS, 1, 1))
    depths, angles = 750 * gather.t, np.linspace(1, 40, _OFFSETS.size)
    return data, lambda: gr.demultiple(data, depths, angles, kind="tan2", backend="cuda")


def _srme() -> Job:
    """Its FFTs and matrix products are the libraries', and are not counted."""
    shot = gr.synthetic.marine_gather(270, 50 + 25.0 * np.arange(16), 250, raw=True)
    sources = np.repeat(25.0 * np.arange(16), 16)
    given = np.tile(shot.data, (16, 1)), shot.t, sources, sources - np.tile(shot.offsets, 16)
    return given[0], lambda: gr.predict_multiples(*given, recorded_gain=0, backend="cuda")


CASES: dict[str, Callable[[], Job]] = {
    "short": _short,
    "navigated": _navigated,
    "long": _long,
    "wide-azimuth": lambda: _bin(True),
    "bin without azimuths": lambda: _bin(False),
    "alone": lambda: _short(count=1),
    "five apexes": lambda: _short(count=1, apexes=np.linspace(-400, 400, 5)),
    "angles": _angles,
    "SRME": _srme,
    "no picks": lambda: _short(velocity=None),
}


def _row(kernel: str, counted: Counter[str], samples: int) -> Row:
    launches = counted["launches"]
    return {
        "kernel": kernel.removesuffix("_float32"),
        "launches": launches,
        "threads a launch": counted["threads"] // launches,
        "warp instructions a sample": counted["instructions"] / samples,
        "active lanes, %": 100 * counted["lanes"] / (_WARP * counted["instructions"]),
        "sectors a sample": counted["sectors"] / samples,
        "longest warp's instructions": counted["longest"] // launches,
    }


def warps(case: str, shown: int, by: str) -> Iterator[Row]:
    """All kernels together, and then those that count most."""
    counts = import_module("cupy_emulator.counts")
    data, run = CASES[case]()
    counts.reset()
    with warnings.catch_warnings(action="ignore", category=gr.DoubtWarning):
        run()
    if not counts.warps:
        raise SystemExit("nothing was replayed; set CUPY_EMULATOR_REPLAY=24")
    yield _row("all", sum(counts.warps.values(), Counter()), data.size)
    for kernel in sorted(counts.warps, key=lambda name: -counts.warps[name][by])[:shown]:
        yield _row(kernel, counts.warps[kernel], data.size)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--kernels", type=int, default=6, help="how many to show")
    parser.add_argument("--by", choices=["sectors", "instructions", "longest"], default="sectors")
    given = parser.parse_args()
    for name in given.cases:
        print(f"## {name}\n\n{markdown(list(warps(name, given.kernels, given.by)))}")
