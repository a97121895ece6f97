"""The emulator against NumPy, what its orders reveal, and the product on real CuPy."""

from importlib import import_module
from itertools import product

import numpy as np
import pytest
from helpers import DEMULTIPLE, cli, demultiple_line, error, python, read_all, tiny_line

import gpu_radon as gr
from gpu_radon import synthetic

pytestmark = pytest.mark.only_on("emulator")

ORDERS = "forwards", "backwards", "shuffled"
EXPRESSIONS = """
(a * 2 + 1 / (1 + a * a)).sum()
xp.exp(a) + xp.cos(900 * a) + abs(a) ** 0.3 + xp.log1p(abs(a))
xp.sin(1e6 * a.astype("float64")) + abs(a).astype("float64") ** -0.7
a.max(axis=1) + a.sum(axis=1)
a.argmax(axis=2) + (a > 0).sum(axis=2)
(a > 2).any(axis=2)
xp.flatnonzero(a > 0.3) // 7 % 5
xp.take_along_axis(xp.sort(a, axis=1), xp.argsort(a, axis=2) % 70, 2)
xp.concatenate([a, a[:, ::-1]], axis=1).astype("int64")
xp.fft.irfft(xp.fft.rfft(a, 100) * (1 + 0j), 100)
xp.linalg.solve(a @ a.swapaxes(1, 2), a)
a[0, :, :9] @ a @ a[1].T / 9
xp.linalg.solve(a[0] @ a[0].T, a[1])
"""
HAND_ON = """
extern "C" __global__ void hand_on(int distance, int* out) {
    __shared__ volatile int cells[96];
    int n = threadIdx.x;
    cells[n] = 0;
    __syncthreads();
    cells[n] = 1;
    BARRIER;
    out[n] = n < distance ? 1 : cells[n - distance];
}
"""
SIGN_IN = """
extern "C" __global__ void sign_in(int* count, int* turns) {
    turns[blockIdx.x * blockDim.x + threadIdx.x] = atomicAdd(count, 1);
}
"""


@pytest.fixture
def cupy():
    return import_module("cupy")


@pytest.fixture
def set_order():
    device = import_module("cupy_emulator.device")
    yield device.set_order
    device.set_order()


@pytest.mark.parametrize("expression", EXPRESSIONS.strip().splitlines())
def test_the_emulator_agrees_with_numpy(cupy, expression):
    """So that a fault in it is not taken for one in the product."""
    a = np.random.default_rng(0).standard_normal((3, 9, 70)).astype("float32")
    found = eval(expression, {"xp": cupy, "a": cupy.asarray(a)}).get()
    known = eval(expression, {"xp": np, "a": a})
    assert found.dtype == known.dtype
    np.testing.assert_allclose(1.0 * found, 1.0 * known, 2e-5, 2e-5)


@pytest.mark.parametrize("distance", [1, 32], ids=["between threads", "between warps"])
def test_a_missing_barrier_fails_in_some_order(cupy, set_order, distance):
    def is_right(barrier, order):
        set_order(threads=order)
        out = cupy.empty(96, "int32")
        kernel = cupy.RawKernel(HAND_ON.replace("BARRIER", barrier), "hand_on")
        kernel((1,), (96,), (np.int32(distance), out))
        return (out.get() == 1).all()

    assert all(is_right("__syncthreads()", order) for order in ORDERS)
    assert is_right("", "forwards")  # which is why one order is not enough
    assert not is_right("", "backwards")


def test_every_order_runs_each_thread_once_and_differs(cupy, set_order):
    blocks, size = 12, 40
    seen = set()
    for orders in product(ORDERS, repeat=2):
        set_order(*orders)
        turns = cupy.full(blocks * size, -1, "int32")
        cupy.RawKernel(SIGN_IN, "sign_in")((blocks,), (size,), (cupy.zeros(1, "int32"), turns))
        assert sorted(turns.tolist()) == list(range(blocks * size))
        seen.add(tuple(turns.tolist()))
    assert len(seen) == len(ORDERS) ** 2


def test_the_operators_give_the_same_bytes_in_every_order(cupy, set_order):
    op = gr.HyperbolicRadon(0.004 * np.arange(131), 50.0 * np.arange(7), [1500, 1800, 2500])
    rng = np.random.default_rng(0)
    model = cupy.asarray(rng.standard_normal(op.shape[1], "float32"))
    results = set()
    for order in ORDERS:
        set_order(order, order)
        results.add((op.H @ (op @ model)).get().tobytes())
    assert len(results) == 1


def test_a_group_matches_the_cpu_and_has_the_same_bytes_in_every_order(set_order):
    counts = import_module("cupy_emulator.counts")
    counts.reset()
    gathers = tiny_line(5)
    results = []
    for order in ORDERS:
        set_order(order, order)
        results.append(demultiple_line(gathers, "cuda", pick=True))
    assert "lanes_stretch_forward_8_float32" in {name for _, name, _ in counts.calls}
    assert len({result.tobytes() for result in results}) == 1
    assert error(results[0], demultiple_line(gathers, "numba", pick=True)) < 0.02


def test_the_command_in_a_new_process_uses_the_emulated_gpu(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gathers = tiny_line(5)
    synthetic.write_segy("in.sgy", gathers)
    table = gr.VelocityTable(np.arange(1, 6), [g.velocity for g in gathers], "m")
    (tmp_path / "v.csv").write_text(table.to_csv())
    done = python("-m", "gpu_radon", *DEMULTIPLE, cwd=".", CUPY_EMULATOR_REPORT="report.json")
    assert done.returncode == 0, done.stderr
    assert "lanes_stretch_forward" in (tmp_path / "report.json").read_text()
    written = [gather.data for gather in read_all("out.sgy")]
    assert error(written, demultiple_line(gathers, "numba")) < 0.02


def test_doctor_passes():
    report = cli("doctor")
    assert "back end in use: cuda" in report and "emulated GPU" in report


IN_A_PROCESS = """
import cupy, numpy as np, gpu_radon as gr
from cupy_emulator import device, streams
g = gr.synthetic.marine_gather(200, 80 + 60.0 * np.arange(8), 160)
given = g.t, g.offsets, g.velocity
"""
REAL_USE = {
    "a list of gathers": """
found = gr.demultiple([cupy.asarray(g.data), cupy.asarray(-g.data)], *given).multiples.get()
assert found.any() and np.allclose(found[0], -found[1], atol=1e-4)
""",
    "another GPU than the full one": """
device.blocks[1] = device.capacity, 0
assert gr.default_backend() == "numba"
with cupy.cuda.Device(1):
    assert gr.default_backend() == "cuda"
""",
    "a card that is too old for CUDA 13": """
device._ATTRIBUTES[75] = 7
from gpu_radon.backends.cuda import status
assert "cuda12" in status.problem() and "capability" in status.problem()
""",
    "free memory in another pool": """
from gpu_radon.core.arrays import require_memory
device.capacity, pool = 4 * 10**8, cupy.cuda.MemoryPool()
cupy.cuda.set_allocator(pool.malloc)
cupy.empty(38 * 10**7, "u1")
require_memory(3e8, "a model", cupy)
""",
    "an operator's table that a late stream uploads": """
late, other = (cupy.cuda.Stream(non_blocking=True) for _ in range(2))
op, data = gr.LinearRadon(g.t, g.offsets, [0, 2e-4]), cupy.asarray(g.data)
gr.LinearRadon(g.t, g.offsets, [0, 1e-4]).H @ data
with streams.delayed(lambda stream: stream == late.ptr):
    with late:
        op.H @ data
    with other:
        assert np.allclose((op.H @ data).get(), op.H @ g.data, atol=1e-4)
""",
}


@pytest.mark.parametrize("case", REAL_USE)
def test_in_real_use(case):
    done = python("-c", IN_A_PROCESS + REAL_USE[case], CUPY_EMULATOR_DEVICES="2")
    assert done.returncode == 0, done.stderr
