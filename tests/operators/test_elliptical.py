"""The elliptical operator against its formula, images in a plane, and PyLops' Radon3D."""

import numpy as np
import pylops
import pytest

import gpu_radon as gr

T = 0.2 + 0.004 * np.arange(40)
VECTORS = np.random.default_rng(0).uniform(-250, 250, (2, 7, 2))
ELLIPSES = np.array([[0.3, 20], [0, 0], [0.1, 135]])
PARAMETERS = {"hyperbolic": np.array([1500.0, 2500]), "parabolic": np.array([-3e-7, 8e-7])}
kinds = pytest.mark.parametrize("kind", PARAMETERS)


def dense(vectors, kind):
    """(traces, samples, ellipses, parameters, τ), from the formula."""
    x, azimuths = np.hypot(*vectors.T)[:, None], np.arctan2(*vectors.T)[:, None]
    s = x**2 * (1 - ELLIPSES[:, 0] * np.cos(azimuths - np.radians(ELLIPSES[:, 1])) ** 2)
    s, p = s[:, :, None, None], PARAMETERS[kind][:, None]
    arrivals = np.sqrt(T**2 + s / p**2) if kind == "hyperbolic" else T + p * s
    return (1 - np.abs(arrivals[:, None] - T[:, None, None, None]) / 0.004).clip(0)


@kinds
def test_a_batch_is_the_dense_matrices_also_when_restricted(backend, kind):
    op = gr.EllipticalRadon(T, VECTORS, PARAMETERS[kind], ELLIPSES, kind, backend=backend.name)
    assert op.dims == (2, 3, 2, 40) and op.dimsd == (2, 7, 40)
    matrices = np.array([dense(one, kind) for one in VECTORS])
    rng = np.random.default_rng(1)
    model, data = rng.normal(size=op.dims).astype("f4"), rng.normal(size=op.dimsd).astype("f4")
    mask = rng.random(op.dims) < 0.3
    adjoint = np.einsum("gjkepn,gjk->gepn", matrices, data)
    for found, wanted in [
        (op @ backend.put(model), np.einsum("gjkepn,gepn->gjk", matrices, model)),
        (op.H @ backend.put(data), adjoint),
        (op.restrict(mask).H @ backend.put(data), adjoint[mask]),
        (op.restrict(mask) @ backend.put(model[mask]), backend.get(op @ backend.put(model * mask))),
    ]:
        np.testing.assert_allclose(backend.get(found), wanted, atol=3e-4)


@kinds
def test_the_dot_test(kind):
    op = gr.EllipticalRadon(T, VECTORS[0], PARAMETERS[kind], (0.2, 70), kind, dtype="float64")
    assert op.dims == (2, 40) and pylops.utils.dottest(op, rtol=1e-10)


def test_a_dipping_plane_arrives_when_its_image_does():
    dip, towards, velocity, tau = np.radians(25), np.radians(110), 2000, 1.0
    normal = np.r_[-np.sin(dip) * np.array([np.sin(towards), np.cos(towards)]), np.cos(dip)]
    vectors = np.random.default_rng(2).uniform(-1500, 1500, (30, 2))
    sources = np.c_[-vectors / 2, np.zeros(30)]
    images = sources + 2 * (velocity * tau / 2 - sources @ normal)[:, None] * normal
    t = 0.004 * np.arange(500)
    op = gr.EllipticalRadon(t, vectors, [velocity], (np.sin(dip) ** 2, 110), dtype="float64")
    found = (op @ np.isclose(t, tau)[None].astype(float)) @ t
    np.testing.assert_allclose(found, np.linalg.norm(images + sources, axis=1) / velocity)


def test_on_a_regular_grid_it_is_pylops_radon3d():
    t, north, east = 0.004 * np.arange(120), 20.0 * np.arange(-2, 3), 20.0 * np.arange(-3, 4)
    q, e = 1.7e-5, 0.4
    # Radon3D scales its parameters by dh / dt, and not by dh² / dt.
    rows = np.array([20 * q]), np.array([20 * q * (1 - e)])
    peer = pylops.signalprocessing.Radon3D(t, north, east, *rows, kind="parabolic")
    vectors = np.stack(np.meshgrid(east, north), -1).reshape(-1, 2)
    ours = gr.EllipticalRadon(t, vectors, [q], (e, 90), "parabolic", dtype="float64")
    model = np.random.default_rng(3).normal(size=120) * (t < 0.3)
    np.testing.assert_allclose(ours @ model, peer @ model, atol=1e-4)


@pytest.mark.parametrize(
    "vectors, ellipses, cause",
    [
        (np.ones((2, 7)), (0, 0), "east and north"),
        (VECTORS, (0.1, 2, 3), "pairs"),
        (VECTORS, (80, 0.1), "at most 1"),
    ],
)
def test_bad_input_is_named(vectors, ellipses, cause):
    with pytest.raises(gr.InputError, match=cause):
        gr.EllipticalRadon(T, vectors, [1500], ellipses)
