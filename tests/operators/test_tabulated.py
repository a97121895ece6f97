"""The operator for any curve, against dense matrices and the operators for particular curves."""

import math
import pickle

import numpy as np
import pylops
import pytest
from helpers import error

import gpu_radon as gr
from gpu_radon.core import arrays
from gpu_radon.operators import tabulated
from gpu_radon.synthetic import decibels, events

T = -0.02 + 0.004 * np.arange(45)
X = np.array([[130.0, -40, 0, 310, 310, -275, 22], [5, 60, 110, 170, 220, 280, -330]])
P = np.array([[-6e-4, 1e-5, 4e-4], [2e-4, -1e-4, 9e-4]])
each_dtype = pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 1e-5), (float, 1e-12)])


def awkward(tau, x, p):
    """It folds back in τ, leaves the record at both ends, and has NaN and infinities."""
    return tau + p * x + 0.02 * np.sin(90 * tau) * np.sqrt(1 - 30 * p * x * tau) + 1e-3 / x


def shifted(tau, x, v):
    return tau / 3 + np.sqrt((2 * tau / 3) ** 2 + 2 * (x / v) ** 2 / 3)


def dense(offsets, parameters):
    """Triangles centred on the arrival times: no index arithmetic in common with the kernels."""
    x, sample, p, tau = np.ix_(offsets, T, parameters, T)
    with np.errstate(all="ignore"):
        weights = np.fmax(1 - np.abs(awkward(tau, x, p) - sample) / 0.004, 0)
    return weights.reshape(offsets.size * T.size, -1)


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


@each_dtype
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_matches_a_dense_matrix(backend, dtype, tolerance, monkeypatch):
    monkeypatch.setattr(tabulated, "_CHUNK", 2 * 7 * 45)  # two rows, and then one
    op = gr.CurveRadon(T, X[0], P[0], awkward, dtype=dtype, backend=backend.name)
    matrix, model, data = dense(X[0], P[0]), noise(op.dims), noise(op.dimsd)
    forward = backend.get(op @ backend.put(model, dtype))
    adjoint = backend.get(op.H @ backend.put(data, dtype))
    assert (forward.shape, adjoint.shape) == ((7, 45), (3, 45))
    assert forward.dtype == adjoint.dtype == dtype
    assert error(forward, matrix @ model.ravel()) < tolerance
    assert error(adjoint, matrix.T @ data.ravel()) < tolerance


@pytest.mark.parametrize(("offsets", "parameters"), [(X, P), (X[0], P), (X, P[0])])
@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_a_restricted_batch_is_those_columns_of_its_gathers(backend, offsets, parameters, share):
    whole = gr.CurveRadon(T, offsets, parameters, awkward, backend=backend.name)
    assert (whole.dims, whole.dimsd) == ((2, 3, 45), (2, 7, 45))
    mask = np.random.default_rng(2).random(whole.dims) < share
    op, model, data = whole.restrict(mask), noise(whole.dims) * mask, noise(whole.dimsd)
    forward = backend.get(op @ backend.put(model[mask], "f4"))
    adjoint = backend.get(op.expand(op.H @ backend.put(data, "f4")))
    for g in range(2):
        matrix = dense(
            np.broadcast_to(offsets, X.shape)[g], np.broadcast_to(parameters, P.shape)[g]
        )
        sums = (matrix.T @ data[g].ravel()).reshape(3, 45)
        np.testing.assert_allclose(forward[g].ravel(), matrix @ model[g].ravel(), atol=1e-4)
        np.testing.assert_allclose(adjoint[g], sums * mask[g], atol=1e-4)


@each_dtype
def test_dot_product(backend, dtype, tolerance):
    op = gr.CurveRadon(0.004 * np.arange(301), X, P, awkward, dtype=dtype, backend=backend.name)
    model, data = noise(op.shape[1]).astype(dtype), noise(op.shape[0], 1).astype(dtype)
    forward = backend.get(op.flat @ backend.put(model))
    adjoint = backend.get(op.flat.H @ backend.put(data))
    gap = forward.astype(float) @ data - model.astype(float) @ adjoint
    assert abs(gap) < tolerance / 20 * np.linalg.norm(forward) * np.linalg.norm(data)


@pytest.mark.parametrize(
    ("cls", "parameters", "curve"),
    [
        (gr.HyperbolicRadon, [700, 1500, 4000], lambda tau, x, v: np.hypot(tau, x / v)),
        (gr.ParabolicRadon, [-9e-7, 0, 4e-6], lambda tau, x, q: tau + q * x**2),
    ],
)
def test_it_equals_the_operator_for_that_curve_also_after_pickling(backend, cls, parameters, curve):
    axes = T + 0.1, X[0], parameters
    ours = gr.CurveRadon(*axes, curve, dtype=float, backend=backend.name)
    known = cls(*axes, dtype=float, backend="numpy")
    model, data = noise(ours.dims), noise(ours.dimsd)
    assert error(backend.get(ours @ backend.put(model)), known @ model) < 1e-12
    assert b"cupy" not in (stored := pickle.dumps(ours))
    assert error(backend.get(pickle.loads(stored).H @ backend.put(data)), known.H @ data) < 1e-12


def test_it_equals_pylops_with_the_same_function():
    t, x, v = 0.004 * np.arange(80), 20.0 * np.arange(9), np.array([1000.0, 1800])

    def in_samples(trace, sample, row):
        return shifted(0.004 * sample, 20 * trace, row * 0.004 / 20) / 0.004

    peer = pylops.signalprocessing.Radon2D(t, x, v, in_samples, centeredh=False)
    data = noise((9, 80)) * (t < t[-2])  # PyLops drops both taps at the end of a trace
    assert error(gr.CurveRadon(t, x, v, shifted, dtype=float).H @ data, peer.H @ data) < 1e-9


def test_float32_keeps_the_fraction_of_a_sample_late_in_a_long_record(backend):
    t = 0.001 * np.arange(60_000)
    op = gr.CurveRadon(t, [1.0], [1.2345e-3], lambda tau, x, p: tau + p * x, backend=backend.name)
    trace = backend.get(op.take(np.array([59_990])) @ backend.put([1], "f4"))[0]
    np.testing.assert_allclose(trace[59_991:59_993], [0.7655, 0.2345], atol=1e-6)


def test_an_inversion_focuses_an_event_on_its_curve(backend):
    t, x, v = 0.004 * np.arange(120), np.linspace(0, 450, 16), np.linspace(1400, 2600, 7)
    data = events(t, shifted(t[50], x, v[2]), frequency=30)
    found = gr.invert(gr.CurveRadon(t, x, v, shifted, backend=backend.name), backend.put(data))
    model = backend.get(found.model)
    assert np.unravel_index(model.argmax(), model.shape) == (2, 50)
    assert decibels(data, found.predicted) > 20


def in_place(tau, x, v):
    x *= x
    return np.sqrt(tau**2 + x / v**2)


@pytest.mark.parametrize(
    "curve", [in_place, np.vectorize(lambda tau, x, v: math.hypot(tau, x / v), [float])]
)
def test_a_curve_may_change_its_arguments_or_be_vectorised(curve, monkeypatch):
    monkeypatch.setattr(tabulated, "_CHUNK", 1)
    axes, data = (T + 0.1, X[0], [900, 2000]), noise((7, 45))
    assert error(gr.CurveRadon(*axes, curve).H @ data, gr.HyperbolicRadon(*axes).H @ data) < 1e-4


def test_masked_times_are_left_out_and_a_curve_need_not_use_every_argument():
    op = gr.CurveRadon(T, X[0], P[0], lambda tau, x, p: np.ma.masked_greater(tau, 0.05))
    np.testing.assert_allclose(op @ np.ones(op.dims), np.tile(3 * (T < 0.05), (7, 1)))


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        ("hyperbolic", "a function of"),
        (lambda tau, x: tau, "positional argument"),
        (lambda tau, x, p: math.hypot(tau, p * x), "np.vectorize"),
        (lambda tau, x, p: tau if x > 0 else -tau, "np.vectorize"),
        (lambda tau, x, p: (tau + p * x).ravel(), r"shape \(945,\)"),
        (lambda tau, x, p: (tau + p * x).T, r"shape \(45, 7, 3\)"),
        (lambda tau, x, p: np.emath.sqrt(tau + p * x), "complex"),
        (lambda tau, x, p: None, "not None"),
        (lambda tau, x, p: tau > p * x, "not bool"),
        (lambda tau, x, p: 1000 * (1 + tau + p * x), "in the unit of t"),
    ],
)
def test_a_bad_curve_is_named(curve, message):
    with pytest.raises(gr.InputError, match=message):
        gr.CurveRadon(T, X[0], P[0], curve)


def test_a_table_that_does_not_fit_is_refused_before_the_curve_is_called():
    axis = np.arange(10.0**5)
    with pytest.raises(MemoryError, match="table of arrival times"):
        gr.CurveRadon(axis, axis, axis[:1000], lambda *_: pytest.fail("it was called"))


@pytest.mark.on_device
def test_a_table_that_does_not_fit_the_gpu_is_refused(backend, monkeypatch):
    op = gr.CurveRadon(np.arange(2**12), np.arange(64), np.arange(64), lambda tau, x, p: tau)
    monkeypatch.setattr(arrays, "_free_memory", lambda xp: 10**6)
    with pytest.raises(MemoryError, match="of GPU memory"):
        op @ backend.put(np.ones(op.dims, "f4"))
