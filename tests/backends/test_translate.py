"""A loop kernel means the same in Numba and in CUDA C, or is refused."""

from __future__ import annotations

import ast
import gc
import sys
import threading
from importlib import util
from math import exp, sqrt

import numpy as np
import pytest
import random_kernels

from gpu_radon.backends import syntax
from gpu_radon.backends.cuda.translator.kernels import translate
from gpu_radon.backends.loops import Flags, Ints, Reals, clamp, kernel, prange

FLOOR = 0.25


@kernel
def mixture(values: Reals, ends: Ints, live: Flags, gain: float, passes: int, out: Reals) -> None:
    rows, columns, depth = values.shape
    for _ in range(passes):
        for r in prange(rows):
            for c in prange(columns):
                if not live[r, c]:
                    continue
                total = 0  # starts as an integer, and must become a real
                for k in range(depth - 1, -1, -2):
                    if k < ends[r]:
                        break
                    value = values[r, c, k]
                    total += sqrt(abs(value)) if -1 < value <= FLOOR else exp(-(value**2))
                steps = c // 3 + c % 3 + int(3 * values[r, c, 0]) + r / 2
                out[r, c] += clamp(gain * total, FLOOR, 2.0) + max(steps, 1) ** 0.5


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 1e-5), ("float64", 1e-13)])
def test_a_kernel_does_what_its_python_does(backend, dtype, tolerance):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((3, 101, 7)).astype(dtype)
    others = np.array([0, 3, 7]), rng.random((3, 101)) < 0.8, 0.7, 2
    expected = np.zeros((3, 101))
    mixture.__wrapped__(values.astype(float), *others, expected)
    out = backend.put(np.zeros((3, 101)), dtype)
    mixture(backend.put(values), *others, out)
    np.testing.assert_allclose(backend.get(out), expected, tolerance)


@pytest.mark.parametrize(
    "statement",
    [
        "while a[i] > 1: a[i] /= 2",
        "a[i] = round(a[i])",
        "a[i] = a[i] % 2",
        "a[i] = a[i:][0]",
        "a[i] = a.size",
        "x, y = 1, 2",
        "for x in a: a[i] = x",
        "break",
        "a[i] //= 2",
        "a[i] = a[i, 0]",
        "a[i] = a[i / 2]",
        "a[i] = 2**i",
        "a[i] = 1e999",
        "i += 1",
        "return a[i]",
        "a[i] = x = x + 1",
        "if i: x = 1\n        a[i] = x",
        "for k in range(i): a[i] = 0\n        a[i] = k",
        "for k in range(0, 4, i): a[i] = 0",
        "for k in prange(i): a[k] = 0",
        "for k in prange(0, 4, 2): a[k] = 0",
        "x = 1\n        for k in prange(4): x *= 2",
        "x = 1\n        for k in prange(4): x += x",
        "x = 1\n        for k in prange(4): break",
        "x = i\n    a[0] = 1",
        "x = i\n    for j in prange(2): a[j] = x",
        "a[i] = i or 2",
        "a[i] = i << 1",
        "for k in range(2): a[i] = k\n        else: a[i] = 0",
    ],
)
def test_other_python_is_refused(tmp_path, statement):
    path = tmp_path / "odd.py"
    head = "from __future__ import annotations\ndef odd(a: Reals):\n"
    path.write_text(f"{head}    for i in prange(a.shape[0]):\n        {statement}\n")
    spec = util.spec_from_file_location("odd", path)
    spec.loader.exec_module(module := util.module_from_spec(spec))
    with pytest.raises(NotImplementedError, match="odd cannot run on CUDA"):
        translate(module.odd)


def test_an_output_that_would_be_copied_is_refused(backend):
    given = backend.put(np.ones((3, 5, 7))), np.zeros(3), np.ones((3, 5)), 1.0, 1
    for out in backend.put(np.zeros((3, 10)))[:, ::2], backend.put(np.zeros((3, 5)), "f4"):
        with pytest.raises(TypeError, match="out of mixture must be contiguous float64"):
            mixture(*given, out)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
@pytest.mark.on_device
def test_random_kernels_mean_the_same_as_in_numba(backend, tmp_path, monkeypatch, seed):
    path = tmp_path / f"random_{seed}.py"
    path.write_text(random_kernels.module(seed, count=6))
    spec = util.spec_from_file_location(path.stem, path)
    module = util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, path.stem, module)  # a cached kernel imports it by name
    spec.loader.exec_module(module)
    rng = np.random.default_rng(seed)
    for function in module.ALL:
        given = rng.integers(-9, 9, (5, 41)) / 4, rng.integers(-5, 6, 41), 3
        expected = np.zeros((5, 41))
        function(*given, expected)
        out = backend.put(np.zeros((5, 41)))
        function(backend.put(given[0]), *given[1:], out)
        assert expected.any()
        np.testing.assert_allclose(
            backend.get(out), expected, 1e-9, 1e-9, err_msg=function.__name__
        )


def test_threads_may_parse_kernels_at_once():
    other = threading.Thread(target=syntax.statement, args=["pass"])

    def switch(*_):  # a collection within the parser lets another thread in
        if other.ident is None and sys._getframe(1).f_code is ast.parse.__code__:
            other.start()
            other.join(0.1)

    gc.collect()
    gc.callbacks.append(switch)
    try:
        assert len(syntax.expression(str(list(range(20_000)))).elts) == 20_000
    finally:
        gc.callbacks.remove(switch)
    if other.ident is not None:  # later Pythons collect only between bytecodes
        other.join()
