"""Gathers solved together: the lane kernels, group sizes, and lines with lateral change."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.signal import resample_poly

import gpu_radon as gr
from gpu_radon.synthetic import Synthetic, decibels, marine_gather

from .timing import Row, pylops_radon, race, timed

_CMP_SPACING = 12.5  # metres; every second CMP has the same offsets


def lanes(full: bool) -> Iterator[Row]:
    """Forward plus adjoint for each gather of a batch with one geometry."""
    nt, traces, rows = (1751, 92, 441) if full else (300, 24, 40)
    t, x, v = 0.004 * np.arange(nt), 21 + 53.0 * np.arange(traces), np.linspace(1000, 3200, rows)
    data = np.random.default_rng(0).standard_normal((16, traces, nt), "f4")
    ops = {n: gr.HyperbolicRadon(t, np.tile(x, (n, 1)), v, backend="numba") for n in (1, 4, 8, 16)}
    entrants = {n: (lambda op=op, n=n: op @ (op.H @ data[:n]), "numba") for n, op in ops.items()}
    peer = pylops_radon(t, x, v)
    times = race(entrants | {"peer": (lambda: peer @ (peer.H @ data[0]), "numba")}, 1 + 4 * full)
    for n in ops:
        each = times[n] / n
        yield {"gathers": n, "ms a gather": 1000 * each, "times PyLops": times["peer"] / each}


def sloping_line(
    degrees: float, count: int, throw: float = 0.0, **earth: object
) -> list[Synthetic]:
    """CMPs over a sea floor that dips, with a fault of this `throw` in the middle.

    Each is modelled as if its beds were flat.
    """
    depths = 450 + np.tan(np.radians(degrees)) * _CMP_SPACING * np.arange(count)
    depths[count // 2 :] += throw
    spreads = [100 + 25.0 * (n % 2) + 50.0 * np.arange(48) for n in range(count)]
    return [marine_gather(*one, 750, seed=4, **earth) for one in zip(depths, spreads, strict=True)]


def _stacks(gathers: list[Synthetic], data: np.ndarray) -> np.ndarray:
    pairs = zip(gathers, data, strict=True)
    return np.array([g.t * gr.stack(gr.nmo(a, g.t, g.offsets, g.velocity)) for g, a in pairs])


def geometry(full: bool) -> Iterator[Row]:
    """One line as it is modelled and as it might be delivered, with no picks."""
    count, rng = 32 if full else 8, np.random.default_rng(0)
    nominal = np.tile(100 + 50.0 * np.arange(60), (count, 1))
    runs, lines = {}, {}
    for name, scatter in ("regular", 0), ("navigated, 2 m; 5 % dead", 2), ("2 ms", 0):
        x = nominal + rng.normal(0, scatter, nominal.shape)
        g = marine_gather(400, x.ravel(), 1000, seed=4)
        kept = rng.random((x.size, 1)) >= 0.05 * bool(scatter)
        g = replace(g, data=g.data * kept, primaries=g.primaries * kept)
        step = 2 if name == "2 ms" else 1
        data = resample_poly(g.data, step, 1, axis=1, window=("kaiser", 8)).astype("f4")
        t = 0.004 / step * np.arange(data.shape[1])
        runs[name] = partial(gr.demultiple, data.reshape(*x.shape, -1), t, x, backend="numba")
        lines[name] = g, step
    times = race({name: (run, "numba") for name, run in runs.items()}, 3)
    for name, (g, step) in lines.items():
        yield {
            "line": name,
            "times the regular line": times[name] / times["regular"],
            "dB": g.score(runs[name]().primaries.reshape(len(g.data), -1)[:, ::step]),
        }


def groups(full: bool) -> Iterator[Row]:
    """The demultiple of thin-bedded lines, with and without grouping."""
    earth = {"thin_beds": True, "pulse": "air-gun", "ghosts": (6, 8), "raw": True, "noise": 0.2}
    cases = {"1°": (1, 0), "4°": (4, 0), "15°": (15, 0), "1°, faulted": (1, 60)}
    for name, (degrees, throw) in list(cases.items())[: None if full else 1]:
        line = sloping_line(degrees, 64 if full else 8, throw, **earth)
        given = np.array([g.data for g in line]), line[0].t, np.array([g.offsets for g in line])
        run = partial(gr.demultiple, *given, backend="numba")
        truth = _stacks(line, np.array([g.primaries for g in line]))
        with warnings.catch_warnings(action="ignore", category=gr.DoubtWarning):
            together, took = timed(run)
            alone, took_alone = timed(partial(run, group=False))
        scores = np.array(
            [
                [g.score(r.primaries) for g, r in zip(line, a, strict=True)]
                for a in (together, alone)
            ]
        )
        yield {
            "line": name,
            "groups": len({result.parameters.tobytes() for result in together}),
            "times faster": took_alone / took,
            "alone, dB": scores[1].mean(),
            "grouped, dB": scores[0].mean(),
            "worst change, dB": (scores[0] - scores[1]).min(),
            "stack alone, dB": decibels(truth, _stacks(line, alone.primaries)),
            "stack grouped, dB": decibels(truth, _stacks(line, together.primaries)),
        }
