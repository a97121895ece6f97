"""Run every CUDA kernel at awkward sizes against the reference. A script, for the sanitizers."""

from itertools import product

import cupy
import numpy as np

from cpu_fallback import reference
from gpu_radon.backends.cuda import backend

rng = np.random.default_rng(0)


def close(result, expected):
    np.testing.assert_allclose(result, expected, atol=2e-3, rtol=1e-4)


def agree(name, host, device=None, **options):
    device = device or [cupy.asarray(a) for a in host]
    result = getattr(backend, name)(*device, **options).get()
    close(result, getattr(reference, name)(*host))


def solvers_agree(curves, share, lanes, bands, length):
    """An iteration, which uses every kernel of the groups."""
    groups, rows, traces = curves.moveouts.shape
    nt, dtype = curves.nt, curves.moveouts.dtype
    table = np.concatenate([rng.permuted(curves.moveouts, axis=2) for _ in range(bands)], axis=1)
    members = np.arange(groups * lanes).reshape(groups, lanes)
    shapes = (traces, nt), (traces, nt), (length,), (nt,)
    data, *others = (rng.uniform(0.5, 1, (members.size, *one)).astype(dtype) for one in shapes)
    others[0][:, 0, : nt // 2] = 0  # a mute
    scales = (rng.random((groups, rows, nt)) < share).astype(dtype)
    start = rng.standard_normal((members.size, rows, nt)).astype(dtype) * scales.repeat(lanes, 0)
    found = []
    for module, put in (reference, np.array), (backend, cupy.asarray):
        given = curves._replace(moveouts=put(table)), members, *map(put, (data, *others)), bands
        solver = module.GroupSolver(reference.Groups(*given))
        solver.start(put(scales), model := put(start))
        spread = solver.spread(model)
        solver.iterate(last=True)
        solver.finish(model)
        found.append((spread, model))
    for expected, result in zip(*found, strict=True):
        close(result.get(), expected)


def scan_agrees(data, origin):
    gathers, traces, nt = data.shape
    distances = rng.uniform(0, nt / 4, (gathers, traces))
    arrays = distances, rng.random((gathers, traces)), rng.uniform(0.5, 1.5, gathers)
    arrays = [a.astype(data.dtype) for a in arrays]
    sizes = origin, 3, nt // 4 + 1  # the last cells lie beyond the traces' end
    device = reference.Scan(*map(cupy.asarray, arrays), *sizes), cupy.asarray(data)
    agree("scan", (reference.Scan(*arrays, *sizes), data), device)


SHAPES = (1, 1, 1, 2), (1, 3, 2, 255), (2, 1, 5, 256), (2, 2, 3, 257), (1, 1, 1, 769), (1, 37, 1, 7)
for (gathers, rows, traces, nt), dtype in product(SHAPES, ("f4", "f8")):
    data = rng.standard_normal((gathers, traces, nt)).astype(dtype)
    for stretch, origin, share in product((True, False), (0, 3.3), (None, 0, 0.3, 1)):
        edges = [0, 0.5, 1, nt - 1, nt - 0.5, nt, nt + 16, *rng.uniform(0, nt, 5)]
        size = gathers, rows, traces
        moveouts = (rng.choice(edges, size) * rng.choice([-1, 1], size)) ** (1 + stretch)
        host = reference.Curves(moveouts.astype(dtype), stretch, origin, nt)
        device = host._replace(moveouts=cupy.asarray(host.moveouts))
        index = None if share is None else np.flatnonzero(rng.random(gathers * rows * nt) < share)
        known = reference.plan(host, index)
        plan = backend.plan(device, None if index is None else cupy.asarray(index))
        model = rng.standard_normal(known.size).astype(dtype)
        agree("adjoint", (host, known, data.ravel()), (device, plan, cupy.asarray(data.ravel())))
        for form in ("scatter", "gather") if index is None else ("scatter",):
            agree("forward", (host, known, model), (device, plan, cupy.asarray(model)), form=form)
        if share == 0.3 or (share is not None and nt < 9):
            for lanes, bands, length in (1, 3, 205), (5, 1, 3), (9, 2 if origin else 1, 1):
                solvers_agree(host, share, lanes, bands, length)
    for origin in 0, 3.3:
        scan_agrees(data, origin)
    for length in 1, 3, 2 * nt + 5:
        agree("convolve", (data, rng.normal(0, 0.1, (gathers, length)).astype(dtype)))
    for bounds in [0, 1], [0, 0, 8193, 8193, 8200]:
        a, b = rng.standard_normal((2, bounds[-1])).astype(dtype)
        agree("dots", (a, b, np.array(bounds)))
        agree("combine", (a, np.arange(1, len(bounds), dtype=dtype), b, np.array(bounds)))
print("kernels run:", sum("_float" in name for name in set(cupy._sim.kernels)))
