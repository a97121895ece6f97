import pickle

import numpy as np
import pylops
import pytest
from helpers import error

import gpu_radon as gr

T = 0.1 + 0.004 * np.arange(45)  # starts late, and is no multiple of a tile
X = np.array([130.0, -40, 0, 310, 310, -275, 22])  # signed, unsorted and repeated
ANGLES = X / 8


def eta_at(tau, v):
    """From a little below zero to 0.4, and different for every coefficient."""
    return 0.2 * np.cos(40 * tau) + 140 / v


def with_eta(t, x, velocities, apexes, **options):
    eta = eta_at(t, np.array(velocities)[:, None])
    return gr.NonHyperbolicRadon(t, x, velocities, eta, apexes, **options)


def alkhalifah_tsvankin(tau, x, v, eta):
    quartic = 2 * eta * x**4 / (v**2 * (tau**2 * v**2 + (1 + 2 * eta) * x**2) + 1e-300)
    return np.sqrt(tau**2 + (x / v) ** 2 - quartic)


# Class, traces, parameters, apexes, and the arrival time written out independently.
KINDS = {
    "hyperbolic": (
        gr.HyperbolicRadon, X, [700.0, 1500, 4000], [-60.0, 0],
        lambda tau, x, v: np.sqrt(tau**2 + (x / v) ** 2),
    ),
    "non-hyperbolic": (
        with_eta, X, [700.0, 1500, 4000], [-60.0, 0],
        lambda tau, x, v: alkhalifah_tsvankin(tau, x, v, eta_at(tau, v)),
    ),
    "parabolic": (
        gr.ParabolicRadon, X, [-9e-7, 0, 3e-7, 4e-6], [0.0, 45],
        lambda tau, x, q: tau + q * x**2,
    ),
    "linear": (gr.LinearRadon, X, [-5e-4, 1e-5, 7e-4], [10.0], lambda tau, x, p: tau + p * x),
    "tan2": (
        gr.TangentSquaredRadon, ANGLES, [-0.05, 0.11], [-7.0, 0, 5],
        lambda z, angle, q: z + q * np.tan(angle * np.pi / 180) ** 2,
    ),
}  # fmt: skip
each_kind = pytest.mark.parametrize("kind", KINDS)
each_dtype = pytest.mark.parametrize(("dtype", "tolerance"), [("f4", 3e-5), ("f8", 1e-12)])


def make(kind, backend, dtype="float32", shifted=True, t=T):
    cls, x, parameters, apexes, _ = KINDS[kind]
    return cls(t, x, parameters, apexes if shifted else None, dtype=dtype, backend=backend.name)


def dense_matrix(kind, shifted=True, t=T):
    """Triangles centred on the arrival times: no index arithmetic in common with the kernels."""
    _, x, parameters, apexes, arrival = KINDS[kind]
    x, sample, apex, parameter, tau = np.ix_(x, t, apexes if shifted else [0.0], parameters, t)
    weights = np.maximum(1 - np.abs(arrival(tau, x - apex, parameter) - sample) / 0.004, 0)
    return weights.reshape(x.size * t.size, -1)


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


@each_kind
@each_dtype
@pytest.mark.parametrize(("shifted", "t"), [(True, T), (False, T - 0.1), (False, T - 0.0987)])
def test_matches_a_dense_matrix(backend, kind, dtype, tolerance, shifted, t):
    op, matrix = make(kind, backend, np.dtype(dtype), shifted, t), dense_matrix(kind, shifted, t)
    model, data = noise(op.dims), noise(op.dimsd)
    forward = backend.get(op @ backend.put(model, dtype))
    adjoint = backend.get(op.H @ backend.put(data, dtype))
    assert (forward.shape, adjoint.shape) == ((7, 45), op.dims)
    assert forward.dtype == adjoint.dtype == dtype
    assert error(forward, matrix @ model.ravel()) < tolerance
    assert error(adjoint, matrix.T @ data.ravel()) < tolerance


@each_kind
@each_dtype
@pytest.mark.parametrize("share", [1, 0.6, 0.05])
def test_dot_product(backend, kind, dtype, tolerance, share):
    op = make(kind, backend, np.dtype(dtype), t=0.004 * np.arange(301))
    op = op if share == 1 else op.restrict(np.random.default_rng(1).random(op.dims) < share)
    model, data = noise(op.dims).astype(dtype), noise(op.dimsd, 1).astype(dtype)
    forward, adjoint = backend.get(op @ backend.put(model)), backend.get(op.H @ backend.put(data))
    gap = np.vdot(forward.astype(float), data) - np.vdot(model.astype(float), adjoint)
    assert abs(gap) < tolerance / 20 * np.linalg.norm(forward) * np.linalg.norm(data)


@each_kind
def test_a_spike_arrives_on_time(backend, kind):
    t = 0.1 + 0.004 * np.arange(300)
    op, (_, x, parameters, apexes, arrival) = make(kind, backend, t=t), KINDS[kind]
    model = np.zeros(op.dims, "f4")
    model[0, 1, 120] = 1
    data = backend.get(op @ backend.put(model))
    np.testing.assert_allclose(data.sum(axis=1), 1, atol=1e-5)
    np.testing.assert_allclose(data @ t, arrival(t[120], x - apexes[0], parameters[1]), atol=2e-6)


@each_kind
@pytest.mark.parametrize("share", [0, 0.03, 0.5, 1])
def test_restriction_keeps_those_columns(backend, kind, share):
    whole = make(kind, backend)
    mask = np.random.default_rng(2).random(whole.dims) < share
    op, columns = whole.restrict(backend.put(mask)), dense_matrix(kind)[:, mask.ravel()]
    model, data = noise(op.dims), noise(op.dimsd)
    assert op.shape == columns.shape
    forward, adjoint = op @ backend.put(model, "f4"), op.H @ backend.put(data, "f4")
    np.testing.assert_allclose(backend.get(forward).ravel(), columns @ model, atol=2e-4)
    np.testing.assert_allclose(backend.get(adjoint), columns.T @ data.ravel(), atol=2e-4)
    panel = backend.get(op.expand(backend.put(model)))
    assert (panel[mask] == model).all() and not panel[~mask].any()


def test_a_time_window_broadcasts_and_restricts_again(backend):
    whole, data = make("hyperbolic", backend), backend.put(noise((7, 45)), "f4")
    window = whole.restrict(T > 0.2)
    sparser = window.restrict(np.arange(window.dims[0]) % 3 == 0)
    expected = backend.get(whole.H @ data)[..., T > 0.2].ravel()[::3]
    assert error(backend.get(sparser.H @ data), expected) < 1e-5


@pytest.mark.parametrize("restricted", [False, True])
def test_a_batch_equals_its_gathers(backend, restricted):
    offsets, velocities = [X, X[::-1] * 0.7, X + 9], [[900, 1500], [1200, 2000], [800, 5000]]
    op = gr.HyperbolicRadon(T, offsets, velocities, [0, 30], backend=backend.name)
    assert (op.dims, op.dimsd) == ((3, 2, 2, 45), (3, 7, 45))
    mask = noise(op.dims, 3) > (0.5 if restricted else -np.inf)
    mask[1] &= not restricted  # one gather with nothing active
    model, data = (noise(op.dims) * mask).astype("f4"), noise(op.dimsd).astype("f4")
    op = op.restrict(mask) if restricted else op
    forward = backend.get(op @ backend.put(model[mask].reshape(op.dims)))
    adjoint = backend.get(op.expand(op.H @ backend.put(data)))
    for g in range(3):
        alone = gr.HyperbolicRadon(T, offsets[g], velocities[g], [0, 30], backend="numpy")
        np.testing.assert_allclose(forward[g], alone @ model[g], atol=2e-4)
        np.testing.assert_allclose(adjoint[g], mask[g] * (alone.H @ data[g]), atol=2e-4)


def test_each_gather_of_a_batch_has_its_own_eta(backend):
    """With η = 2, a curve is in the record where its hyperbola has long left it."""
    offsets, etas = np.array([X, 2.2 * X, X + 9]), np.array([0, 2, 0.1])
    op = gr.NonHyperbolicRadon(T, offsets, [1500], etas[:, None, None], backend=backend.name)
    part = op.restrict((T[3] == T) & (etas > 0)[:, None, None])  # none in the first gather
    data = backend.get(part @ backend.put([1, 1], "f4"))
    expected = alkhalifah_tsvankin(T[3], offsets, 1500, etas[:, None])
    assert np.hypot(T[3], offsets[1] / 1500).max() > 1.5 * T[-1] > 1.5 * expected[1].max()
    np.testing.assert_allclose(data @ T, expected * [[0], [1], [1]], atol=2e-6)
    sums = backend.get(part.H @ backend.put(np.broadcast_to(T, op.dimsd), "f4"))
    np.testing.assert_allclose(sums, expected[1:].sum(axis=1), rtol=1e-5)


@pytest.mark.parametrize(
    ("eta", "message"), [(-0.5, "above -0.5"), (np.nan, "NaN"), ([0.1, 0.2], "give a column")]
)
def test_a_bad_eta_is_named(eta, message):
    with pytest.raises(gr.InputError, match=message):
        gr.NonHyperbolicRadon(T, X, [1500, 2000], eta)


def test_long_records_and_many_traces(backend):
    """Float32 positions round across sample boundaries here, and traces come in blocks."""
    t, x = 0.0137 + 0.001 * np.arange(9001), np.r_[0, 1e-3, 0.5, np.linspace(1, 3000, 140)]
    ours, exact = (
        gr.HyperbolicRadon(t, x, [1e-3, 1500, 1e7], backend=name)
        for name in (backend.name, "numpy")
    )
    model, data = np.cos(0.1 * np.arange(9001)) * np.ones((3, 1)), np.sin(40 * t + x[:, None])
    assert error(backend.get(ours @ backend.put(model, "f4")), exact @ model) < 1e-3
    assert error(backend.get(ours.H @ backend.put(data, "f4")), exact.H @ data) < 1e-3


def test_agrees_with_pylops(backend):
    t, x, v = 0.004 * np.arange(80), 20.0 * np.arange(9), np.array([1000.0, 1800])
    peer = pylops.signalprocessing.Radon2D(t, x, v * (0.004 / 20) ** 2, "hyperbolic", False)
    data = noise((9, 80))
    data[:, -2:] = 0  # PyLops drops both taps at the end of a trace
    op = gr.HyperbolicRadon(t, x, v, dtype="float64", backend=backend.name)
    assert error(backend.get(op.H @ backend.put(data)), peer.H @ data) < 1e-9


def test_composes_with_pylops(backend):
    op, matrix = make("hyperbolic", backend), dense_matrix("hyperbolic")
    weights, model = noise(op.shape[0], 4).astype("f4"), noise(op.shape[1]).astype("f4")
    chain = pylops.Diagonal(backend.put(weights), dtype="f4") @ op.flat - 2 * op.flat
    expected = (weights - 2) * (matrix @ model)
    assert error(backend.get(chain @ backend.put(model)), expected) < 1e-4
    columns = noise((op.shape[1], 3))  # strided, and of another precision
    assert error(backend.get(op.matmat(backend.put(columns))), matrix @ columns) < 1e-4
    assert error(backend.get(op @ backend.put(model * (1 + 2j))), matrix @ model * (1 + 2j)) < 1e-4


def test_numpy_in_gives_numpy_out_even_after_pickling(backend):
    op, model = make("linear", backend), noise((1, 3, 45))
    result = pickle.loads(pickle.dumps(op)) @ model
    assert type(result) is np.ndarray and result.dtype == "f4"
    assert error(result, dense_matrix("linear") @ model.ravel()) < 1e-4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"t": T**2}, "even steps"),
        ({"t": T[::-1]}, "even steps"),
        ({"t": T[:1]}, "two samples"),
        ({"t": T - 0.2}, "before time zero"),
        ({"offsets": [0, np.nan]}, "NaN"),
        ({"offsets": []}, "non-empty"),
        ({"offsets": "far"}, "numbers"),
        ({"velocities": [1500, 0]}, "positive"),
        ({"offsets": [X, X], "velocities": np.ones((3, 2))}, "2 gathers"),
        ({"dtype": "int32"}, "float32 or float64"),
        ({"backend": "opencl"}, "choose one of auto"),
    ],
)
def test_bad_geometry_is_named(change, message):
    with pytest.raises(gr.InputError, match=message):
        gr.HyperbolicRadon(**{"t": T, "offsets": X, "velocities": [1500]} | change)


def test_bad_masks_angles_and_sizes_are_named():
    op = gr.LinearRadon(T, X, [0.0])
    with pytest.raises(gr.InputError, match="boolean"):
        op.restrict(np.ones(op.dims))
    with pytest.raises(gr.InputError, match="shape"):
        op.restrict(np.ones(7, bool))
    with pytest.raises(gr.InputError, match="takes shape"):
        op._matvec(np.ones(7))
    with pytest.raises(gr.InputError, match="within 90°"):
        gr.TangentSquaredRadon(T, [0, 80], [1.0], [-15])
    with pytest.raises(MemoryError, match=r"needs about 40,0\d\d\.\d GB"):
        gr.LinearRadon(np.arange(10**5), [0, 1], np.arange(10**4), np.arange(10**4)[:9999] * 1.0)


def test_the_scatter_is_exact_in_any_order_and_over_a_wide_range(backend):
    """A gather's sums do not depend on its place in a batch, nor drown beside a strong event."""
    op = gr.HyperbolicRadon(T, [X, X], [900, 1500, 1501], backend=backend.name).restrict(T > 0)
    model = np.tile(noise((3, 45)) * np.where(T < 0.12, 1e8, 1), (2, 1, 1))
    data = backend.get(op @ backend.put(model.ravel(), "f4"))
    assert (data[0] == data[1]).all()
    exact = gr.HyperbolicRadon(T, X, [900, 1500, 1501], dtype="float64", backend="numpy") @ model[0]
    assert error(data[0, 2, 10:], exact[2, 10:]) < 1e-4
