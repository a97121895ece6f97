"""The stack along curves against plain NumPy, and the adjoint of resampling."""

import numpy as np
import pytest
from helpers import error

from gpu_radon.operators.filters import resample, resample_adjoint
from gpu_radon.signal.curve_stacks import CurveTable, Traces, products, stack_along

T = 0.1 + 0.004 * np.arange(90)
FADE = 4.0


def plain_sums(data, spreads, weights, directions, flat, tau, step, q, limit, w, eta):
    moveouts = spreads * (q + (np.conj(w) * directions).real)
    if flat:
        arrivals, steps = tau + moveouts, np.full(spreads.shape, step)
    else:
        bends = 2 * eta * moveouts**2 / (tau**2 + (1 + 2 * eta) * moveouts)
        arrivals = np.sqrt(tau**2 + moveouts - bends)
        steps = step * tau / arrivals
    taps = arrivals[:, None] + steps[:, None] * [-1, 0, 1]
    weights = weights * (FADE * (1 - spreads / limit)).clip(0, 1)
    weights = weights * ((taps[:, 0] >= T[0]) & (taps[:, 2] < T[-1]))
    values = np.array([np.interp(at, T, trace) for at, trace in zip(taps, data, strict=True)])
    values *= weights[:, None]
    live = weights * data.any(axis=1)
    fold = live.sum() ** 2 / (live @ live) if live.any() else 0
    return [*values.sum(axis=0), (values**2).sum(), live.sum(), fold]


@pytest.mark.parametrize("flat", [False, True])
def test_stacks_equal_plain_numpy(backend, flat):
    rng = np.random.default_rng(0)
    data = rng.standard_normal((2, 11, T.size))
    data[0, 3] = 0
    spreads, weights = rng.uniform(0, 500, (2, 11)) ** 2, rng.uniform(0.5, 1, (2, 11))
    directions = np.exp(2j * np.pi * rng.random((2, 11)))
    bounds = np.array([[0, 4, 11], [0, 7, 10]])
    times, steps = np.linspace([0.09, 0.103], [0.43, 0.47], 5).T, np.array([0.005, 0.009])
    q, limits, turns, etas = rng.uniform(0.2, 1, (4, 2, 5, 3))
    table = CurveTable(4e-7 * q, 3e5 * limits, 5e-8 * np.exp(7j * turns), 0.3 * etas)
    traces = Traces(backend.put(data), T, spreads, weights, directions, flat, bounds)
    sums = stack_along(traces, times, steps, table, FADE)
    expected = np.zeros(sums.shape)
    for g, cell, part, curve in np.ndindex(sums.shape[:4]):
        own = (a[g, slice(*bounds[g, part:][:2])] for a in (data, spreads, weights, directions))
        row = (column[g, cell, curve] for column in table)
        expected[g, cell, part, curve] = plain_sums(*own, flat, times[g, cell], steps[g], *row)
    assert error(backend.get(sums), expected) < 1e-9
    crossed = (expected[:, :, :1, :, :3] * expected[..., :3]).sum(axis=-1)
    assert error(backend.get(products(sums)), crossed) < 1e-9


@pytest.mark.parametrize("shape", [(50,), (2, 3, 50)], ids=["shared", "each trace's own"])
def test_resampling_has_its_exact_adjoint_also_off_the_ends(backend, shape):
    rng = np.random.default_rng(0)
    traces, values = rng.standard_normal((2, 3, 21)), rng.standard_normal((2, 3, 50))
    positions = backend.put(rng.uniform(-12, 33, shape))
    forward = backend.get(resample(backend.put(traces), positions))
    adjoint = backend.get(resample_adjoint(backend.put(values), positions, 21))
    assert forward.any() and np.vdot(forward, values) == pytest.approx(np.vdot(traces, adjoint))
