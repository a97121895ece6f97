"""A run names its back end, keeps the GPU's thread free, and stops when the machine fails."""

import os
from pathlib import Path

import numpy as np
import pytest
from helpers import DEMULTIPLE, cli, error, listing, python, read_all

import gpu_radon as gr
from gpu_radon.backends import selection
from gpu_radon.backends.cuda import streams
from gpu_radon.multiples.radon.options import Options
from gpu_radon.survey import radon_task, tasks
from gpu_radon.survey.planning import picks
from gpu_radon.survey.qc import stacks
from gpu_radon.survey.running import worker
from gpu_radon.velocity.prior import Prior

DeviceError = type("CUDARuntimeError", (RuntimeError,), {"__module__": "cupy_backends.cuda"})
ON_TWO_WORKERS = """
import os, gpu_radon as gr
from gpu_radon.survey import radon_task
from gpu_radon.survey.running import cluster
def failing(*_):
    raise RuntimeError("cudaErrorLaunchFailure")
radon_task.RadonTask.__call__ = failing
if __name__ == "__main__":
    cluster.worker_environments = lambda *_: [{"CUDA_VISIBLE_DEVICES": n} for n in "35"]
    try:
        gr.demultiple_file("in.sgy", "out.sgy", "v.csv", backend="numba", workers=2)
    except gr.BackendError as error:
        print(os.environ["CUDA_VISIBLE_DEVICES"], error)
else:
    open("saw " + os.environ["CUDA_VISIBLE_DEVICES"], "w").close()
"""


def halving(task, items, backend):
    return [tasks.TaskResult(item.gather.data / 2) for item in items]


@pytest.mark.parametrize(
    "fault",
    [
        DeviceError("an illegal memory access"),
        RuntimeError("merge_sort: failed to synchronize: cudaErrorLaunchFailure"),
        ImportError("libcufft.so.11: cannot open shared object file"),
        MemoryError("Out of memory allocating 8 bytes"),
    ],
)
def test_a_fault_of_the_machine_stops_a_run_that_then_resumes(line, monkeypatch, fault):
    def failing(task, items, backend):
        if any(item.gather.key == 5 for item in items):
            raise fault
        return halving(task, items, backend)

    command = *DEMULTIPLE, "--no-group", "--backend", "numba"
    monkeypatch.setattr(radon_task.RadonTask, "__call__", failing)
    assert f"{fault}); mend that" in cli(*command, status=1)
    assert "out.sgy" not in listing()
    monkeypatch.setattr(radon_task.RadonTask, "__call__", halving)
    assert "interrupted run: 4\nback end: numba" in cli(*command)


def test_picking_on_a_gpu_is_batched_halved_and_stopped(line, sim, monkeypatch):
    sizes = []

    def failing(gathers, *_):
        sizes.append(len(gathers.data))
        raise DeviceError("CUFFT_ALLOC_FAILED" if len(gathers.data) > 3 else "fell off the bus")

    monkeypatch.setattr(picks, "prepare", failing)
    assert "the GPU failed" in cli("demultiple", "in.sgy", "out.sgy", status=1)
    assert sizes == [12, 6, 3]
    assert "out.sgy.resume" in listing() and "out.sgy" not in listing()


def test_a_padded_batch_is_picked_as_its_gathers_are(line):
    gathers = dict(enumerate(read_all("in.sgy")[:2]))
    thin = gathers[1]
    gathers[1] = gr.Gather(**vars(thin) | {"data": thin.data[:20], "offsets": thin.offsets[:20]})
    together = picks._pick(gathers, dict.fromkeys(gathers, Prior()), Options(), "numba")
    for n, gather in gathers.items():
        alone = picks._pick({n: gather}, {n: Prior()}, Options(), "numba")[n]
        assert error(together[n].velocity[1], alone.velocity[1]) < 1e-3


@pytest.mark.slow
def test_workers_have_their_gpu_from_the_start_and_its_fault_stops_the_run(line):
    Path("script.py").write_text(ON_TWO_WORKERS)
    done = python("script.py", cwd=".", CUDA_VISIBLE_DEVICES="3,5")
    assert done.stdout.startswith("3,5 the run stopped: the GPU failed"), done.stderr
    assert [name for name in listing() if name.startswith("saw")] == ["saw 3", "saw 5"]
    assert os.path.exists("out.sgy.resume") and not os.path.exists("out.sgy")


def test_a_gpu_is_held_only_to_solve_and_to_stack(line, sim, monkeypatch):
    calls = []

    def watch(module, name):
        function = getattr(module, name)

        def watched(*arguments):
            calls.append((name, not streams.has_turn()))
            return function(*arguments)

        monkeypatch.setattr(module, name, watched)

    watch(worker, "_zeroed")
    watch(worker, "_energy")
    watch(stacks, "stack_along")
    monkeypatch.setattr(radon_task.RadonTask, "__call__", halving)
    watch(radon_task.RadonTask, "__call__")
    assert gr.demultiple_file("in.sgy", "out.sgy", "v.csv", qc="qc", qc_at=[1]).backend == "cuda"
    held = [("__call__", False), ("stack_along", False)]
    assert calls == [("_zeroed", True)] * 12 + held + [("_energy", True)] * 24


def test_padding_leaves_a_stack_as_it_is(line, backend):
    full = read_all("in.sgy")[0]
    thin = gr.Gather(**vars(full) | {"data": full.data[:9], "offsets": full.offsets[:9]})
    pairs = [stacks.Pair(gather, gather.data / 2, line[0].velocity) for gather in (full, thin)]
    found = stacks.of_batch(pairs, backend.name)[1]
    assert error(found, stacks.of_batch(pairs[1:], "numba")[0]) < 1e-4
    assert np.allclose(found[0], 2 * found[1])


def test_a_full_gpu_is_named_and_warned_of_once(line, sim, monkeypatch):
    from gpu_radon.backends.cuda import status

    monkeypatch.setattr(sim._sim, "memory", 0)
    monkeypatch.setattr(radon_task.RadonTask, "__call__", halving)
    status.forget()
    selection._warn_once.cache_clear()
    with pytest.warns(UserWarning, match="memory is full") as caught:
        summary = gr.demultiple_file("in.sgy", "out.sgy", "v.csv")
        assert gr.default_backend() == "numba"
    assert len(caught) == 1
    assert "back end: numba; a GPU is not used: the GPU's memory" in "\n".join(summary.lines())
    panels = cli("semblance", "in.sgy", "s.sgy", "--velocities", "1500:2000:3", "--only", "1:1")
    assert "a GPU is not used" in panels


def test_a_resumed_run_keeps_the_back_end_that_auto_chose(line, sim, monkeypatch):
    from gpu_radon.backends.cuda import status

    used = []

    def stopping(task, items, backend):
        used.append(backend)
        if len(used) == 1:
            raise DeviceError("fell off the bus")
        return halving(task, items, backend)

    def run(gpu, *flags, status_=0):
        monkeypatch.setattr(sim._sim, "present", gpu)
        status.forget()
        return cli(*DEMULTIPLE, "--overwrite", *flags, status=status_)

    monkeypatch.setattr(radon_task.RadonTask, "__call__", stopping)
    run(False, status_=1)
    assert "back end: numba" in run(True) and set(used) == {"numba"}
    used.clear()
    run(True, status_=1)
    assert "unfinished run used cuda, and back ends are not mixed" in run(False, status_=1)
    assert "out.sgy.resume" in listing() and "back end: numba" in run(False, "--restart")
