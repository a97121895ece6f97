"""Streams, two devices and the counts of warps, on real CuPy over the emulator."""

import json
import threading
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from helpers import python, tiny_line

import gpu_radon as gr
from gpu_radon.backends.cuda import streams
from gpu_radon.core import transfer
from gpu_radon.multiples import dispatch
from gpu_radon.multiples.radon import pipeline

pytestmark = pytest.mark.only_on("emulator")

ON_WORKERS = """
import os, gpu_radon as gr
from cupy_emulator import counts
if __name__ == "__main__":
    print(gr.demultiple_file("in.sgy", "out.sgy", 1500, "fk", workers=2).backend, counts.devices)
"""
COUNTED = """
import json, cupy, numpy as np
from cupy_emulator import counts
kernel = cupy.RawKernel('''extern "C" __global__ void walk(float* a, int stride, int busy) {
    for (int n = 0; n < (threadIdx.x % 32 < busy ? 500 : 0); ++n) a[threadIdx.x * stride] += a[n];
}''', "walk")
found = []
for stride, busy in (1, 32), (16, 32), (1, 8):
    counts.reset()
    kernel((3,), (64,), (cupy.empty(1024, "f4"), np.int32(stride), np.int32(busy)))
    found.append(counts.warps["walk"])
print(json.dumps(found))
"""


@pytest.fixture
def cupy():
    return import_module("cupy")


@pytest.fixture
def delayed():
    return import_module("cupy_emulator.streams").delayed


def doubled_on_two_streams(cupy):
    values = cupy.zeros(64, "f4")
    values.get()
    values += 1
    return [one.get().sum() for one in streams.overlapped(lambda n: n * values, [1, 2])]


@pytest.mark.parametrize(
    ("late", "missing"),
    [(lambda ptr: not ptr, "wait_event"), (lambda ptr: ptr, "synchronize")],
    ids=["the caller's stream", "the batches' streams"],
)
def test_a_missing_wait_shows_when_a_stream_is_late(cupy, delayed, monkeypatch, late, missing):
    with delayed(late):
        assert doubled_on_two_streams(cupy) == [64, 128]
    monkeypatch.setattr(cupy.cuda.Stream, missing, lambda *_: None)
    assert doubled_on_two_streams(cupy) == [64, 128]
    cupy.get_default_memory_pool().free_all_blocks()  # they hold the right answer
    with delayed(late):
        assert doubled_on_two_streams(cupy) != [64, 128]


def test_batches_overlap_and_late_streams_change_no_byte(cupy, delayed, monkeypatch):
    (g,) = tiny_line(1)
    data = np.array([g.data, -g.data, 2 * g.data])

    def run():
        given = cupy.asarray(data) * 1
        return gr.demultiple(given, g.t, g.offsets, g.velocity).primaries.get().tobytes()

    expected, seen, prepare = run(), set(), pipeline.prepare
    both = threading.Barrier(2, timeout=60)

    def watched(*given):
        if len(seen) < 2:
            seen.add(cupy.cuda.get_current_stream().ptr)
            both.wait()
        return prepare(*given)

    monkeypatch.setattr(pipeline, "prepare", watched)
    monkeypatch.setattr(dispatch, "_MOST_GATHERS", 1)
    with delayed(lambda _: True):
        assert run() == expected
    assert len(seen - {0}) == 2


def test_two_batches_that_need_the_whole_device_take_turns():
    inside, both = [], threading.Barrier(2, timeout=60)

    def greedy(n):
        both.wait()
        assert streams.take_whole_device() and not streams.take_whole_device()
        inside.append(n)
        threading.Event().wait(0.05)
        return inside.pop() == n and not inside

    assert streams.overlapped(greedy, [1, 2]) == [True, True]


def test_an_array_is_processed_on_its_own_gpu(cupy):
    counts = import_module("cupy_emulator.counts")
    (g,) = tiny_line(1)
    op = gr.HyperbolicRadon(g.t, g.offsets, [1500, 1800])
    gr.default_backend()
    with cupy.cuda.Device(1):
        data = cupy.asarray(g.data)
    counts.reset()
    given = data, g.t, g.offsets
    result = gr.demultiple(*given, g.velocity)
    found = result.primaries, result.predict(), op.H @ data, gr.invert(op, data, iterations=2).model
    found += gr.nmo(*given, g.velocity), gr.fourier_radon(*given, [0, 1e-4], "linear").predicted
    assert {one.device.id for one in found} == {1} == set(counts.devices)
    assert cupy.cuda.runtime.getDevice() == 0
    assert g.score(result.primaries.get()) > g.score(g.data) + 10


def test_with_workers_the_parent_leaves_the_gpus_alone(line):
    Path("script.py").write_text(ON_WORKERS)
    done = python("script.py", cwd=".")
    assert done.stdout == "cuda Counter()\n", done.stderr


def test_pinned_memory_keeps_to_its_cap_on_two_gpus(cupy, monkeypatch):
    pinned = import_module("cupy_emulator.device").pinned
    monkeypatch.setattr(transfer, "_blocks", [])
    monkeypatch.setattr(transfer, "_MOST_PINNED", 2**22)
    before, most, kept = sum(pinned.values()), 0, []
    for n, size in enumerate(np.random.default_rng(0).integers(2**16, 2**20, 30)):
        with cupy.cuda.Device(n % 2):
            kept = [*kept[-1:], (n, transfer.download(cupy.full(size, n, "f4")))]
        most = max(most, sum(pinned.values()) - before)
        assert all((array == own).all() for own, array in kept)
    assert 2**21 < most <= 2**22


def test_the_replay_counts_sectors_and_idle_lanes():
    done = python("-c", COUNTED, CUPY_EMULATOR_REPLAY="9")
    close, apart, idle = json.loads(done.stdout)
    warps = 6 * 500
    assert close["threads"] == 192 and close["lanes"] == 32 * close["instructions"]
    assert close["sectors"] / warps == pytest.approx(1 + 4, rel=0.01)
    assert apart["sectors"] / warps == pytest.approx(1 + 32, rel=0.01)
    assert idle["lanes"] / idle["instructions"] == pytest.approx(8, rel=0.05)
