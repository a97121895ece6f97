"""The lane kernels against the NumPy reference."""

import numpy as np
import pytest
from helpers import error, python

from cpu_fallback import reference, tuned
from gpu_radon.backends import selection

TOLERANCE = {"f4": 1e-4, "f8": 1e-11}


@pytest.mark.parametrize(("dtype", "gathers"), [("f4", 5), ("f4", 21), ("f8", 7)])
@pytest.mark.parametrize("stretch", [True, False])
@pytest.mark.parametrize("dense", [True, False])
def test_shared_curves_take_the_lanes_and_agree(dtype, gathers, stretch, dense):
    rng, rows, traces, nt = np.random.default_rng(0), 19, 11, 131
    moveouts = (rng.uniform(-1.1 * nt, 1.1 * nt, (2, rows, traces)) ** (1 + stretch)).astype(dtype)
    curves = reference.Curves(moveouts[[0, 0, 1] + [0] * (gathers - 3)], stretch, 2.5, nt)
    index = None if dense else np.flatnonzero(np.tile(rng.random(rows * nt) < 0.4, gathers))
    plan, known = tuned.plan(curves, index), reference.plan(curves, index)
    assert list(plan.tiles) == [2] and plan.shared
    model = rng.standard_normal(known.size).astype(dtype)
    data = rng.standard_normal(gathers * traces * nt).astype(dtype)
    for name, vector in ("forward", model), ("adjoint", data):
        expected = getattr(reference, name)(curves, known, vector)
        assert error(getattr(tuned, name)(curves, plan, vector), expected) < TOLERANCE[dtype]


def test_the_scans_agree():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((6, 11, 131), "f4")
    distances, weights = rng.uniform(0.5, 3, (2, 1, 11)).astype("f4").repeat(6, 1)
    where = reference.Scan(distances, weights, np.float32([1.7] * 5 + [2.1]), 2.5, 30, 17)
    assert error(tuned.scan(where, data), reference.scan(where, data)) < 1e-4


def test_the_group_solver_reaches_each_gathers_least_squares(backend):
    rng, rows, traces, nt = np.random.default_rng(1), 3, 10, 12
    curves = reference.Curves(rng.uniform(0, 60, (2, rows, traces)), True, 0.0, nt)
    members = np.array([[0, 2, 4], [3, 1, -1]])
    data, weights = rng.standard_normal((5, traces, nt)), rng.uniform(0.5, 1, (5, traces, nt))
    wavelets = [0, 1, 0] + 0.2 * rng.standard_normal((5, 3))
    scales = (
        rng.uniform(0.7, 1, (2, rows, nt)) * (np.arange(nt) < 8) * (rng.random((2, rows, nt)) < 0.5)
    )
    model = rng.standard_normal((5, rows, nt)) * scales[[0, 1, 0, 1, 0]]
    given = [curves.moveouts, data, weights, wavelets, rng.uniform(0.8, 1, (5, nt)), scales, model]
    moveouts, *arrays, there, found = map(backend.put, given)
    groups = reference.Groups(curves._replace(moveouts=moveouts), members, *arrays)
    solver = selection.load(backend.name).GroupSolver(groups)
    solver.start(there, found)
    for n in range(40):
        solver.iterate(last=n == 39)
    solver.finish(found)
    traces, found = backend.get(solver.spread(found)), backend.get(found)
    for group, lane in np.argwhere(members >= 0):
        g, index = members[group, lane], np.flatnonzero(scales[group])
        own = curves._replace(moveouts=curves.moveouts[group : group + 1])
        columns = np.array([reference.forward(own, index, unit) for unit in np.eye(index.size)])
        matrix = reference.convolve(columns.reshape(1, -1, nt), wavelets[g : g + 1])
        matrix = matrix.reshape(index.size, -1) * weights[g].ravel()
        best = np.linalg.lstsq(matrix.T, (data * weights)[g].ravel())[0]
        assert error(found[g].ravel()[index], best) < 1e-6
        assert error(traces[g], best @ columns) < 1e-6


def test_each_band_of_tau_follows_its_own_curves(backend):
    """One step of steepest descent, against a dense matrix of triangles."""
    rng, rows, bands, traces, nt = np.random.default_rng(2), 2, 3, 5, 14
    table = rng.uniform(0, 250, (rows, bands, traces)).astype("f4")
    k = np.arange(nt)
    arrivals = np.sqrt((1.5 + k[:, None]) ** 2 + table[:, k // 5]) - 1.5
    matrix = np.maximum(1 - abs(arrivals[..., None] - k), 0).reshape(rows * nt, -1).T
    scales = (rng.random((1, rows, nt)) < 0.7).astype("f4")
    data = rng.standard_normal((2, traces, nt), "f4")
    ones = (np.ones(shape, "f4") for shape in (data.shape, (2, 1), (2, nt)))
    moveouts, *arrays = map(backend.put, (table.reshape(1, -1, traces), data, *ones))
    curves = reference.Curves(moveouts, True, 1.5, nt)
    solver = selection.load(backend.name).GroupSolver(
        reference.Groups(curves, np.array([[0, 1]]), *arrays, bands)
    )
    model = backend.put(np.zeros((2, rows, nt), "f4"))
    solver.start(backend.put(scales), model)
    solver.iterate(last=True)
    solver.finish(model)
    spread, model = backend.get(solver.spread(model)), backend.get(model)
    for g in range(2):
        gradient = scales.ravel() * (data[g].ravel() @ matrix)
        step = gradient * (gradient @ gradient) / np.square(matrix @ gradient).sum()
        assert error(model[g], step) < 1e-5 and error(spread[g], matrix @ step) < 1e-5


@pytest.mark.slow
def test_the_kernels_become_vector_code_on_arm():
    """The processor here is another, so this compiles the same LLVM code for ARM and reads it."""
    script = """
import re, llvmlite.binding as llvm, numpy as np, numba
from cpu_fallback import lane_kernels
radon = numba.njit(lane_kernels.radon.py_func)
z = np.zeros((8, 8))
radon(True, z, True, 0.0, 4, np.zeros(0, int), z[0], z, z[None], 0, (0,) * 8)
llvm.initialize_all_targets(), llvm.initialize_all_asmprinters()
module = llvm.parse_assembly(re.sub("@llvm.x86.", "@x86.", radon.inspect_llvm(radon.signatures[0])))
machine = llvm.Target.from_triple("aarch64-linux-gnu").create_target_machine()
module.triple, module.data_layout = "aarch64-linux-gnu", str(machine.target_data)
print(machine.emit_assembly(module))
"""
    done = python("-c", script)
    assert done.returncode == 0, done.stderr
    assert "fsqrt\tv" in done.stdout and done.stdout.count("fmla\tv") >= 32
