"""The operators against PyLops' own, and how their cost scales."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import gpu_radon as gr
from gpu_radon.backends import selection
from gpu_radon.core.arrays import move

from .timing import Row, in_new_process, megabytes, present, pylops_radon, race, seconds


def axes(nt: int, traces: int, rows: int) -> tuple[np.ndarray, ...]:
    """The same record, spread and velocity range at any sampling."""
    return np.linspace(0, 7, nt), np.linspace(21, 4875, traces), np.linspace(1000, 3200, rows)


def _noise(size: int, backend: str) -> Any:
    return move(np.random.default_rng(0).standard_normal(size, "f4"), selection.load(backend).xp)


def _scatter(op: Any, model: Any) -> Any:
    """The CUDA forward that a dense operator does not use by default."""
    cuda = selection.load("cuda")
    curves = op.curves._replace(moveouts=move(op.curves.moveouts, cuda.xp))
    return partial(cuda.forward, curves, cuda.plan(curves, None), model, "scatter")


def compare(shape: tuple[int, int, int], repeats: int) -> Iterator[Row]:
    from pylops.signalprocessing import FourierRadon2D

    t, x, v = axes(*shape)
    q, rng = np.linspace(-0.2, 1.2, v.size) / x.max() ** 2, np.random.default_rng(0)
    runs = (rng.random((v.size, t.size // 6 + 1)) < 0.1).repeat(6, axis=1)[:, : t.size]
    fourier = FourierRadon2D(t, x, q, 2 * t.size, kind="parabolic", engine="numba", dtype="float32")
    ops = {
        ("hyperbolic", "PyLops Radon2D"): pylops_radon(t, x, v),
        ("parabolic", "PyLops FourierRadon2D"): fourier,
    }
    for name in [*present(), "numpy"]:
        dense = ops["hyperbolic", name] = gr.HyperbolicRadon(t, x, v, backend=name)
        if name != "numpy":
            apexes = np.linspace(-500, 500, 9)
            ops["hyperbolic, 10 % active in runs of 6", name] = dense.restrict(runs)
            ops["hyperbolic, 9 apexes × 1/9 the velocities", name] = gr.HyperbolicRadon(
                t, x, v[::9], apexes, backend=name
            )
            ops["hyperbolic, float64", name] = gr.HyperbolicRadon(
                t, x, v, dtype=float, backend=name
            )
            ops["parabolic", name] = gr.ParabolicRadon(t, x, q, backend=name)
    entrants = {}
    for key, op in ops.items():
        place = "cuda" if key[1] == "cuda" else "numba"
        model, data = (_noise(n, place) for n in op.shape[::-1])
        entrants[*key, "forward"] = partial(op.matvec, model), place
        entrants[*key, "adjoint"] = partial(op.rmatvec, data), place
        if key == ("hyperbolic", "cuda"):
            entrants["hyperbolic", "cuda, scatter", "forward"] = _scatter(op, model), place
            entrants["hyperbolic", "cuda, scatter", "adjoint"] = entrants[*key, "adjoint"]
    times = race(entrants, repeats)
    pairs = {k[:2]: (times[k], times[*k[:2], "adjoint"]) for k in times if k[2] == "forward"}
    peers = {curve: sum(pair) for (curve, who), pair in pairs.items() if "PyLops" in who}
    for (case, who), (forward, adjoint) in sorted(pairs.items()):
        yield {
            "operator": case,
            "by": who,
            "forward, ms": 1000 * forward,
            "adjoint, ms": 1000 * adjoint,
            "times PyLops": peers[case.split(",")[0]] / (forward + adjoint),
        }


def operators(full: bool) -> Iterator[Row]:
    return compare((1751, 92, 441), 9) if full else compare((501, 48, 99), 3)


def inversion_cost(nt: int, traces: int, rows: int) -> tuple[float, float]:
    """Seconds and peak megabytes above the imports, for one default inversion on the CPU."""
    gr.invert(gr.HyperbolicRadon(*axes(50, 5, 5)), np.ones((5, 50), "f4"))
    before = megabytes("VmRSS")
    t, x, v = axes(nt, traces, rows)
    data = np.empty((traces, nt), "f4")
    for trace, offset in zip(data, x, strict=True):
        arrivals = np.hypot(np.arange(1, 6.5, 0.25), offset / np.linspace(1500, 2800, 22))
        trace[:] = gr.synthetic.ricker(t - arrivals[:, None], 25).sum(axis=0)
    took = min(seconds(lambda: gr.invert(gr.HyperbolicRadon(t, x, v), data)) for _ in range(3))
    return took, megabytes("VmHWM") - before


def scaling(full: bool) -> Iterator[Row]:
    base = np.array((1751, 92, 441) if full else (501, 24, 50))
    first = None
    for name, factor in {
        "base": 1,
        "samples × 10": [10, 1, 1],
        "traces × 10": [1, 10, 1],
        "velocities × 10": [1, 1, 10],
    }.items():
        shape = (base * factor).tolist()
        took, memory = in_new_process(inversion_cost, *shape)
        first = first or (took, max(memory, 1))
        yield {
            "case": name,
            "samples × traces × velocities": " × ".join(map(str, shape)),
            "seconds": took,
            "time ratio": took / first[0],
            "MB": memory,
            "memory ratio": memory / first[1],
        }
