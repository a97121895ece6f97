"""`CurveRadon` against PyLops' `Radon2D`, both given one traveltime function."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numba import njit

import gpu_radon as gr
from gpu_radon.backends import selection
from gpu_radon.core.arrays import move, to_host

from .timing import Row, present, race

_PEER = "PyLops Radon2D"


def shifted_hyperbola(tau: Any, x: Any, v: Any) -> Any:
    return tau / 3 + np.sqrt((2 * tau / 3) ** 2 + 2 * (x / v) ** 2 / 3)


def _peer(t: np.ndarray, x: np.ndarray, v: np.ndarray) -> Callable[[], Any]:
    """What makes PyLops' operator. Its Numba engine needs the curve compiled, and in samples."""
    from pylops.signalprocessing import Radon2D

    dt, dx, curve = t[1] - t[0], x[1] - x[0], njit(shifted_hyperbola)

    @njit
    def in_samples(trace: Any, sample: Any, row: Any) -> Any:
        return curve(sample * dt, trace * dx, row * dt / dx) / dt

    return partial(Radon2D, t, x, v, in_samples, centeredh=False, engine="numba", dtype="float32")


def compare(nt: int, traces: int, rows: int, repeats: int) -> Iterator[Row]:
    """Times leave out compiling, and a GPU's set-up leaves out the table's upload."""
    t, x, v = 0.004 * np.arange(nt), 21 + 53.0 * np.arange(traces), np.linspace(1000, 3200, rows)
    makers = {_PEER: _peer(t, x, v)}
    for name in present():
        makers[name] = partial(gr.CurveRadon, t, x, v, shifted_hyperbola, backend=name)
    set_up = race({name: (make, "numba") for name, make in makers.items()}, min(repeats, 3))

    rng = np.random.default_rng(0)
    model, data = rng.standard_normal(rows * nt, "f4"), rng.standard_normal((traces, nt), "f4")
    data[:, -2:] = 0  # PyLops drops both taps at the end of a trace
    ops, entrants = {name: make() for name, make in makers.items()}, {}
    for name, op in ops.items():
        place = "cuda" if name == "cuda" else "numba"
        xp = selection.load(place).xp
        entrants[name, "forward"] = partial(op.matvec, move(model, xp)), place
        entrants[name, "adjoint"] = partial(op.rmatvec, move(data.ravel(), xp)), place
    times = race(entrants, repeats)
    both = {name: times[name, "forward"] + times[name, "adjoint"] for name in ops}
    sums = {name: to_host(entrants[name, "adjoint"][0]()) for name in ops}
    for name, op in ops.items():
        tables = [op.table, op.dtable] if name == _PEER else [op.curves.moveouts]
        agreement = "" if name == _PEER else gr.synthetic.decibels(sums[_PEER], sums[name])
        yield {
            "by": name,
            "set-up, s": set_up[name],
            "forward, ms": 1000 * times[name, "forward"],
            "adjoint, ms": 1000 * times[name, "adjoint"],
            "tables, MB": sum(table.nbytes for table in tables) / 1e6,
            "adjoints agree, dB": agreement,
            "times PyLops": both[_PEER] / both[name],
        }


def any_curve(full: bool) -> Iterator[Row]:
    return compare(1751, 92, 441, 9) if full else compare(501, 48, 99, 3)
