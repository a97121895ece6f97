import gc
import weakref
from pathlib import Path

import numpy as np
import pylops
import pytest
from helpers import error
from pylops.optimization.basic import cgls
from pylops.optimization.sparsity import fista, irls

import gpu_radon as gr
from gpu_radon.inversion.methods import METHODS
from gpu_radon.operators.products import as_restrictable
from gpu_radon.synthetic import decibels, events, ricker

T, X = 0.004 * np.arange(120), np.linspace(0, 450, 16)
V = np.linspace(1400**-2, 3000**-2, 13) ** -0.5
DATA = events(T, [np.hypot(0.14, X / V[9]), np.hypot(0.28, X / V[2])], [[1], [-0.7]], 30)
each_method = pytest.mark.parametrize("method", METHODS)


def operator(backend, **options):
    return gr.HyperbolicRadon(T, X, V, backend=backend.name, **options)


def tiny(backend):
    """An operator small enough for exact linear algebra, its matrix, and data of peak one."""
    axes = T[:30], X[:9], V[::4]
    matrix = gr.HyperbolicRadon(*axes, dtype="float64", backend="numpy").todense()
    data = np.random.default_rng(0).standard_normal((9, 30))
    op = gr.HyperbolicRadon(*axes, dtype="float64", backend=backend.name)
    return op, matrix, data / np.abs(data).max()


def gain(matrix, data):
    """The operator's gain, as docs/inversion.md defines it."""
    stack = matrix.T @ data.ravel()
    return np.linalg.norm(matrix.T @ (matrix @ stack)) / np.linalg.norm(stack)


def focus(model):
    """The share of the energy on the two true velocities."""
    energy = (model**2).sum(axis=1)
    return energy[[2, 9]].sum() / energy.sum()


def stock_solvers(op, data, n):
    return {
        "cgls": lambda: cgls(op, data, niter=n, tol=0)[0],
        "irls": lambda: irls(op.flat, data, kind="model", nouter=2, niter=n, engine="pylops")[0],
        "fista": lambda: fista(op, data, niter=6 * n, eps=0.02, alpha=1 / 300)[0],
    }


@pytest.mark.parametrize("name", ["cgls", "irls", "fista"])
def test_stock_pylops_solvers_fit_the_data(backend, name):
    op = operator(backend)
    model = stock_solvers(op, backend.put(DATA.ravel()), 20)[name]()
    assert decibels(DATA.ravel(), backend.get(op @ model.ravel())) > 15


def test_least_squares_solves_the_weighted_normal_equations(backend):
    op, matrix, data = tiny(backend)
    rng = np.random.default_rng(1)
    weights, by_offset, wavelet = rng.uniform(0.5, 1, data.shape), np.linspace(1, 2, 9), [1, 3, -2]
    blur = np.kron(np.eye(9), [np.convolve(row, wavelet, "same") for row in np.eye(30)]).T
    w = (weights * by_offset[:, None]).ravel()
    a, y = w[:, None] * (blur @ matrix), w * data.ravel()
    expected = np.linalg.solve(a.T @ a + 0.01 * gain(a, y) * np.eye(120), a.T @ y)
    given = {"weights": backend.put(weights), "offset_weights": by_offset, "wavelet": wavelet}
    found = gr.invert(
        op, backend.put(data), "least-squares", damping=0.01, iterations=150, tolerance=0, **given
    )
    assert error(backend.get(found.model), expected) < 1e-6
    assert error(backend.get(found.predicted), blur @ matrix @ expected) < 1e-6


@pytest.mark.parametrize(
    ("method", "penalty"),
    [("huber", lambda r: 1 / np.maximum(r, 1)), ("cauchy", lambda r: 1 / (1 + r**2))],
)
def test_each_irls_round_solves_the_thesis_equation(backend, method, penalty):
    op, matrix, data = tiny(backend)
    q, mu = np.ones(120), 0.05 * gain(matrix, data)
    for _ in range(3):
        expected = np.linalg.solve(matrix.T @ matrix + mu * np.diag(q), matrix.T @ data.ravel())
        q = penalty(np.abs(expected) / (0.2 * np.abs(expected).max()))
    options = {"damping": 0.05, "threshold": 0.2, "rounds": 3, "iterations": 80, "tolerance": 0}
    found = gr.invert(op, backend.put(data), method, **options)
    assert error(backend.get(found.model), expected) < 1e-6


def test_restricted_solves_sabbione_and_sacchis_equation(backend):
    op, matrix, data = tiny(backend)
    stack = matrix.T @ data.ravel()
    active = np.abs(stack) / 9 > 0.08
    a, expected = matrix[:, active], np.zeros(120)
    expected[active] = np.linalg.solve(
        a.T @ a + 2 * np.diag(stack[active] ** -2), a.T @ data.ravel()
    )
    found = gr.invert(op, backend.put(data), "restricted", threshold=0.08, damping=2, tolerance=0)
    assert 5 < active.sum() < 60 and error(backend.get(found.model), expected) < 1e-6


def test_fista_meets_the_lasso_conditions(backend):
    op, matrix, data = tiny(backend)
    found = gr.invert(op, backend.put(data), "fista", threshold=0.2, iterations=400, tolerance=0)
    model = backend.get(found.model).ravel()
    pull = matrix.T @ (data.ravel() - matrix @ model) / np.abs(matrix.T @ data.ravel()).max()
    assert np.abs(pull).max() < 0.2001 and 0 < np.count_nonzero(model) < 100
    np.testing.assert_allclose(pull[model != 0], 0.2 * np.sign(model[model != 0]), atol=1e-4)


def test_the_stopping_rule(backend):
    found = gr.invert(operator(backend), backend.put(DATA), "least-squares", tolerance=0.01)
    change = np.abs(np.diff(found.cost)) / (found.cost[1:] + found.cost[:-1])
    last = np.flatnonzero(change)[-1]
    assert found.stop == "converged" and change[last] < 0.01 <= change[:last].min()
    short = gr.invert(operator(backend), backend.put(DATA), "least-squares", iterations=3)
    assert short.stop == "iteration limit" and short.cost.size == 4


@each_method
def test_methods_fit_and_focus_at_any_amplitude(backend, method):
    op = operator(backend)
    found = gr.invert(op, backend.put(DATA), method)
    model = backend.get(found.model)
    assert model.dtype == "f4" and decibels(DATA, found.predicted) > 14
    assert focus(model) > (0.3 if method == "least-squares" else 0.55)
    for scale in np.float32([2.0**-80, 2.0**80]):
        scaled = gr.invert(op, backend.put(DATA * scale), method)
        assert error(backend.get(scaled.model) / scale, model) < 0.02


@each_method
@pytest.mark.slow
def test_each_gather_of_a_batch_converges_as_it_would_alone(backend, method):
    noisy = 1e4 * (DATA[::-1] + 0.2 * np.random.default_rng(0).standard_normal(DATA.shape))
    data, offsets = np.array([DATA, 0 * DATA, noisy]), [X, X, X[::-1]]
    options = {"dtype": "float64", "backend": backend.name}
    batch = gr.invert(gr.HyperbolicRadon(T, offsets, V, **options), backend.put(data), method)
    model = backend.get(batch.model)
    assert not model[1].any()
    for g in 0, 2:
        alone = gr.invert(gr.HyperbolicRadon(T, offsets[g], V, **options), data[g], method)
        assert error(model[g], alone.model) < 1e-6 and batch.stop[g] == alone.stop


def test_a_wavelet_in_the_operator_gives_spikes(backend):
    wavelet = ricker(0.004 * np.arange(-12, 13), 30)
    found = gr.invert(operator(backend), backend.put(DATA), "fista", wavelet=wavelet)
    model = backend.get(found.model)
    assert model[[9, 2], [35, 70]] @ model[[9, 2], [35, 70]] > 0.7 * (model**2).sum()


def test_restricted_and_composed_operators_are_accepted(backend):
    op, data = operator(backend), backend.put(DATA)
    window = op.restrict(T < 0.21)
    early = gr.invert(window, data)
    assert early.model.shape == window.dims
    assert decibels(DATA[:4, :50], backend.get(early.predicted)[:4, :50]) > 15
    assert error(backend.get(gr.invert(-1 * op, data).model), -gr.invert(op, DATA).model) < 0.02


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": DATA.T}, "shape"),
        ({"data": DATA * np.nan}, "NaN"),
        ({"data": DATA * 1j}, "real"),
        ({"op": np.eye(3)}, "PyLops operator"),
        ({"op": pylops.Identity(DATA.size, dtype=complex)}, "float32"),
        ({"method": "magic"}, "choose one of"),
        ({"damping": 1}, "takes no damping"),
        ({"method": "huber", "damping": -1}, "negative"),
        ({"iterations": 0}, "at least 1"),
        ({"weights": np.ones(3)}, "do not fit"),
        ({"wavelet": [1, 1]}, "odd"),
        ({"method": "fista", "misfit": "huber"}, "no Huber misfit"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(gr.InputError, match=message):
        gr.invert(**{"op": gr.HyperbolicRadon(T, X, V), "data": DATA} | change)


@pytest.mark.parametrize("method", ["adaptive", "least-squares", "lbfgs", "fista"])
def test_a_solve_frees_its_arrays_without_the_garbage_collector(method):
    gr.invert(gr.HyperbolicRadon(T, X, V), DATA, method, iterations=2)  # compiles
    gc.disable()
    try:
        op = gr.HyperbolicRadon(T, X, V)
        gr.invert(op, DATA, method, iterations=2)
        moveouts = weakref.ref(op.curves.moveouts)
        del op
        assert moveouts() is None
    finally:
        gc.enable()


def diagonal(shape):
    return pylops.Diagonal(np.random.default_rng(0).uniform(0.5, 2, shape))


def reversal(size):
    return pylops.FunctionOperator(lambda x: x[::-1], lambda x: x[::-1], size, size)


PRODUCTS = {
    "multiple": lambda op: -(2 * op) / 3,
    "flat": lambda op: op.flat,
    "identity": lambda op: op @ pylops.Identity(op.shape[1]),
    "model diagonal": lambda op: op @ (2 * diagonal(op.dims) @ diagonal(op.dims)),
    "data diagonal": lambda op: diagonal(op.dimsd) @ op,
    "nested": lambda op: 2 * (reversal(op.shape[0]) @ op @ diagonal(op.dims)),
}


@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize("name", PRODUCTS)
def test_a_restricted_product_is_some_columns_of_the_whole(backend, name, restricted):
    op, _, data = tiny(backend)
    op = op.restrict(np.arange(30) > 4) if restricted else op
    product = PRODUCTS[name](op)
    places = np.arange(1, op.shape[1], 3)
    columns = product.todense()[:, places]
    part = as_restrictable(product).take(backend.put(op.active[places] if restricted else places))
    model = np.cos(places)
    assert part.panel == op.panel
    assert error(backend.get(part.matvec(backend.put(model))), columns @ model) < 1e-10
    stack = backend.get(part.rmatvec(backend.put(data.ravel())))
    assert error(stack, columns.T @ data.ravel()) < 1e-10


def test_inverting_a_product_follows_the_active_set(backend, monkeypatch):
    op = operator(backend).restrict(T < 0.4)
    expected = gr.invert(op, DATA).model
    sizes = []
    take = gr.HyperbolicRadon.take

    def counted(self, index):
        sizes.append(index.size)
        return take(self, index)

    monkeypatch.setattr(gr.HyperbolicRadon, "take", counted)
    found = gr.invert(2 * op @ pylops.Identity(op.shape[1], dtype="f4"), backend.put(DATA))
    assert sizes == sorted(sizes, reverse=True) and sizes[-1] < op.shape[1] / 2
    assert error(2 * backend.get(found.model), expected) < 0.02


def test_an_operator_that_mixes_coefficients_is_inverted_whole():
    op = gr.HyperbolicRadon(T, X, V)
    mixed = op @ pylops.Flip(op.dims, axis=0)
    assert as_restrictable(mixed) is None
    assert as_restrictable(op @ pylops.Identity(op.shape[1], 7)) is None
    assert focus(gr.invert(mixed, DATA).model[::-1]) > 0.55


def documented_options():
    """(method, option, entry) for each cell of the table in docs/inversion.md."""
    text = (Path(__file__).parents[2] / "docs" / "inversion.md").read_text("utf-8")
    table = text[text.index('| `method` | `misfit="huber"`') :].split("\n\n")[0]
    rows = [[cell.strip(' `"') for cell in line.split("|")[1:-1]] for line in table.splitlines()]
    for method, *entries in rows[2:]:
        for option, entry in zip(rows[0][1:], entries, strict=True):
            yield method, option.split("=")[0], entry


@pytest.mark.parametrize(("method", "option", "entry"), list(documented_options()))
def test_an_option_is_refused_or_has_an_effect_as_documented(method, option, entry):
    op = gr.HyperbolicRadon(T, X, V)
    values = {"misfit": "huber", "rounds": 9, "damping": 0.5, "threshold": 0.1, "tolerance": 0.9}
    given = {option: values[option]}
    if entry != "yes":
        with pytest.raises(gr.InputError, match=f"{method}' (takes|has) no"):
            gr.invert(op, DATA, method, **given)
    if entry != "no":
        common = {"iterations": 8} if entry == "yes" else {"iterations": 8, "misfit": "huber"}
        usual = gr.invert(op, DATA, method, **common)
        changed = gr.invert(op, DATA, method, **common, **given)
        assert not np.array_equal(changed.model, usual.model)


@each_method
def test_a_solve_goes_on_from_x0(backend, method):
    op, data = operator(backend), backend.put(1e3 * DATA)
    start = gr.invert(op, data, method).model
    cold, warm = (gr.invert(op, data, method, iterations=1, x0=x0) for x0 in (None, start))
    assert warm.cost[0] < 0.9 * cold.cost[0]
    assert error(backend.get(warm.predicted), 1e3 * DATA) < error(
        backend.get(cold.predicted), 1e3 * DATA
    )


@each_method
def test_the_callback_sees_every_iteration_and_last_the_result(backend, method):
    op, data, seen = operator(backend), backend.put(1e3 * DATA), []
    found = gr.invert(op, data, method, iterations=3, callback=seen.append)
    assert len(seen) == found.cost.size - 1
    first, last, model = map(backend.get, (seen[0], seen[-1], found.model))
    assert last.shape == op.dims and error(last, model) < 1e-5 < error(first, model)


@each_method
def test_a_model_weight_of_zero_keeps_a_coefficient_out(backend, method):
    weights = np.where(np.arange(V.size) < 6, 0, 3.0)[:, None]
    found = gr.invert(operator(backend), backend.put(DATA), method, model_weights=weights)
    model = backend.get(found.model)
    assert not model[:6].any() and model[6:].any()
    assert error(gr.HyperbolicRadon(T, X, V) @ model, backend.get(found.predicted)) < 1e-4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"x0": np.ones(7)}, "x0 has shape"),
        ({"model_weights": np.ones(7)}, "model_weights has shape"),
        ({"model_weights": -np.ones(T.size)}, "none may be negative"),
        ({"model_weights": np.zeros(T.size)}, "not all zero"),
        ({"callback": 3}, "must be a function"),
    ],
)
def test_a_wrong_start_weight_or_callback_is_refused(options, words):
    with pytest.raises(gr.InputError, match=words):
        gr.invert(gr.HyperbolicRadon(T, X, V), DATA, **options)
