"""The operator of a panel or a result is the one that was fitted, and has an exact adjoint."""

import numpy as np
import pytest
from helpers import tiny_line
from scipy import signal

import gpu_radon as gr
from gpu_radon import stages
from gpu_radon.synthetic import decibels, marine_gather, marine_survey

pytestmark = pytest.mark.filterwarnings("ignore::gpu_radon.DoubtWarning")


def fitted(data, t, offsets, velocity=None, backend="numba", azimuths=None, **options):
    gathers = stages.prepare(data, t, offsets, azimuths=azimuths, backend=backend)
    return stages.fit(gathers, stages.analyse(gathers, velocity), **options)


def assert_adjoint(op, put=np.asarray, get=np.asarray):
    rng = np.random.default_rng(0)
    model, data = (rng.standard_normal(shape, "f4") for shape in (op.dims, op.dimsd))
    forward = get(op @ put(model)).astype(float)
    data += (forward / forward.std()).astype("f4")  # so that the products are far from zero
    adjoint = get(op.H @ put(data)).astype(float)
    assert np.vdot(forward, data) == pytest.approx(np.vdot(model, adjoint), rel=1e-5)


@pytest.mark.parametrize(
    ("options", "floor"),
    [
        ({}, 20),
        ({"gain": 1.5, "taper": 0.08}, 20),
        ({"kind": "parabolic"}, 9),
        ({"kind": "parabolic", "method": "fourier"}, 9),
        ({"method": "fourier"}, 9),
        ({"method": "least-squares"}, 15),
        ({"apexes": [-100, 100]}, 20),
        ({"avo": True}, 20),
    ],
    ids=str,
)
def test_under_each_option(marine, options, floor):
    order = np.random.default_rng(0).permutation(24)
    data = 1e4 * np.c_[np.zeros((24, 5), "f4"), marine.data[order]]
    given = data, 0.004 * np.arange(-5, 400), marine.offsets[order]
    panel = fitted(*given, marine.velocity, **options)
    result = gr.demultiple(*given, marine.velocity, backend="numba", **options)
    assert_adjoint(panel.operator)
    assert decibels(data, panel.operator @ panel.model) > floor
    assert_adjoint(result.operator)
    assert decibels(data, result.operator @ result.model) > floor


def test_for_a_batch_on_every_back_end(backend):
    line = tiny_line(4)
    t, x = line[0].t, line[0].offsets
    data = np.array([marine_gather(120, x, t.size, seed=5).data, *(g.data for g in line)])
    data[0, -3:] = 0  # which shortens its axis
    panel = fitted(backend.put(data), t, x, backend=backend.name)
    assert_adjoint(panel.operator, backend.put, backend.get)
    assert min(map(decibels, data, backend.get(panel.operator @ panel.model))) > 15


def test_through_the_resampling_of_2_ms_data(marine):
    data = signal.resample_poly(marine.data, 2, 1, axis=1, window=("kaiser", 8))[:, :-1]
    data *= (marine.data != 0).repeat(2, axis=1)[:, :-1]  # the filter has smeared the mute
    panel = fitted(data, 0.002 * np.arange(799), marine.offsets)
    assert panel.parts[0].step == 2
    assert_adjoint(panel.operator)
    assert decibels(data, panel.operator @ panel.model) > 20


@pytest.mark.parametrize("options", [{}, {"avo": True}], ids=str)
def test_along_ellipses(options):
    (g,) = marine_survey(1, 1, 50, 450, floor_dip=0, bed_dip=0, fractures=0.2, farthest=2000)
    panel = fitted(g.data, g.t, g.offsets, azimuths=g.azimuths, stretch=None, **options)
    assert panel.parts[0].panel.curves.elliptical
    assert_adjoint(panel.operator)
    late = g.t > 1
    assert decibels(g.data[:, late], (panel.operator @ panel.model)[:, late]) > 15
