"""What is particular to the Numba back end."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import python
from threadpoolctl import threadpool_info, threadpool_limits

import gpu_radon as gr
from cpu_fallback import tiles, tuned
from gpu_radon.commands.doctor import check_kernels
from gpu_radon.core import blas, threads


def round_trip(_=None):
    t, x = 0.004 * np.arange(500), np.linspace(-900, 2000, 150)
    op = gr.HyperbolicRadon(t, x, np.linspace(1400, 3000, 20), backend="numba")
    return op @ (op.H @ np.random.default_rng(0).standard_normal(op.dimsd, "f4"))


def test_the_portable_float32_kernels_agree_with_the_reference(monkeypatch):
    monkeypatch.setattr(tuned, "use_avx2", False)
    assert check_kernels("numba", ("float32",)) == (12, [])


def test_a_processor_without_avx2_takes_the_portable_path():
    code = "from cpu_fallback import tuned; print(tuned.use_avx2)"
    assert python("-c", code, NUMBA_CPU_NAME="generic").stdout.strip() == "False"


def test_results_do_not_depend_on_the_thread_count(monkeypatch):
    expected = round_trip()
    for count in "1", "5":
        monkeypatch.setenv("NUMBA_NUM_THREADS", count)
        assert (round_trip() == expected).all()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_and_forks_of_the_caller_are_safe():
    expected = round_trip()
    with ThreadPoolExecutor(3) as pool:
        assert all((result == expected).all() for result in pool.map(round_trip, range(6)))
    with multiprocessing.get_context("fork").Pool(1) as child:
        assert (child.apply_async(round_trip).get(60) == expected).all()


def test_an_error_in_a_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    caller, both = threading.current_thread(), threading.Barrier(2, timeout=60)

    def task(_):
        both.wait()  # or the caller might take both items
        return 1 / (threading.current_thread() is caller)

    with pytest.raises(ZeroDivisionError):
        threads.run(task, range(2))


def blas_threads():
    return min(one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas")


def test_small_solves_take_one_blas_thread_and_give_the_others_back(monkeypatch):
    seen, solve = set(), np.linalg.solve
    monkeypatch.setattr(np.linalg, "solve", lambda *a: seen.add(blas_threads()) or solve(*a))
    t, x = 0.004 * np.arange(32), 10.0 * np.arange(8)
    with threadpool_limits(2):
        gr.fourier_radon(np.eye(8, 32), t, x, [0, 1e-4, 3e-4], kind="linear", backend="numpy")
        assert seen == {1} and blas_threads() == 2
        first, second = blas.serial(), blas.serial()  # as two threads would overlap
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert blas_threads() == 1
        second.__exit__(None, None, None)
        assert blas_threads() == 2


def test_work_follows_the_active_coefficients():
    mask = np.zeros((2, 30, 1000), bool)
    mask[0, 3, 5:21] = mask[1, 7, [100, 102, 107, 108, 999]] = mask[1, 8, 0] = True
    first, second = (tiles.cover(np.flatnonzero(one), 1000, 0) for one in mask)
    assert len(first) == 2
    assert second[:, [tiles.ROW, tiles.TAU, tiles.BITS]].tolist() == [
        [8, 0, 1],
        [7, 100, 0b10000101],
        [7, 108, 1],
        [7, 999, 1],
    ]
