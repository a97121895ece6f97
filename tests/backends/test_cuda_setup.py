"""The launcher, the stand-in's honesty, and machines where CUDA is half installed."""

import json
from functools import cache

import numpy as np
import pytest
from helpers import SIM, cli, error, python

import gpu_radon as gr
from gpu_radon.backends.cuda import status
from gpu_radon.commands import doctor, speed
from gpu_radon.core import transfer
from gpu_radon.core.arrays import to_host

LIST_THE_STAND_IN = """
import json, cupy
from cupy._array import _METHODS
def public(thing, prefix):
    return {prefix + n: "" for n in dir(thing) if n[0] != "_" and n not in
            ("np", "sys", "time", "ModuleType", "SimpleNamespace", "nullcontext")}
names = public(cupy, "") | public(cupy.linalg, "linalg.") | cupy._FUNCTIONS
for path in "ndarray RawModule cuda cuda.runtime cuda.Device cuda.Event cuda.Stream".split():
    names |= public(eval("cupy." + path), path + ".")
names |= {"ndarray." + n: keywords for n, keywords in _METHODS.items()}
print(json.dumps(names))
"""
FIND_IN_REAL_CUPY = """
import inspect, json, operator, sys, cupy
assert not hasattr(cupy, "_sim")
for path, keywords in json.loads(sys.argv[1]).items():
    try:
        found = operator.attrgetter(path)(cupy)
    except AttributeError:
        print(path)
        continue
    if keywords and not isinstance(found, cupy.ufunc):
        try:
            signature = str(inspect.signature(found))
        except ValueError:
            signature = found.__doc__.splitlines()[0]
        print(*(f"{path}({word}=)" for word in keywords.split() if word not in signature))
"""
USE_THE_CPU = """
import numpy as np, gpu_radon as gr, pylops
op = gr.LinearRadon([0, 1, 2], [0, 1], [1.0])
print((op @ np.array([[1, 0, 0]])).tolist())
try:
    gr.LinearRadon([0, 1], [0, 1], [1.0], backend="cuda")
except gr.BackendError as error:
    print(error)
"""


def test_the_stand_in_offers_nothing_that_cupy_lacks():
    if python("-c", "import cupy").returncode:
        pytest.skip("needs real CuPy, which imports without a GPU")
    names = json.loads(python("-c", LIST_THE_STAND_IN, path=[SIM]).stdout)
    assert len(names) > 70
    invented = {"ndarray.levitate": "", "sort": "axis sideways"}
    done = python("-c", FIND_IN_REAL_CUPY, json.dumps(names | invented))
    assert sorted(done.stdout.split()) == ["ndarray.levitate", "sort(sideways=)"], done.stderr


def test_the_stand_in_is_strict(sim):
    a = sim.ones(3)
    for mixing in (lambda: a + np.ones(3), lambda: np.asarray(a), lambda: np.median(a)):
        with pytest.raises(TypeError):
            mixing()
    assert float(a.sum()) == 3


@pytest.mark.parametrize(
    ("cupy_source", "cure"),
    [
        (None, "CuPy is not installed; install the extra"),
        ("raise ImportError('libcublas.so.12: cannot open')", "libcublas.so.12"),
        ("", "cannot load the CUDA libraries"),
        (SIM, "no CUDA device was found"),
    ],
    ids=["no CuPy", "broken CuPy", "no libraries", "no driver"],
)
def test_the_cpu_works_whatever_is_missing(tmp_path, cupy_source, cure):
    hide = "import sys; sys.modules['cupy'] = None" if cupy_source is None else ""
    if isinstance(cupy_source, str):
        (tmp_path / "cupy.py").write_text(cupy_source)
    path = [SIM if cupy_source is SIM else tmp_path]
    done = python("-c", hide + USE_THE_CPU, path=path, CUDA_SIM_PRESENT="0")
    assert done.stdout.startswith("[[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]]\nthe cuda"), done.stderr
    assert cure in done.stdout


def test_importing_the_package_loads_nothing_heavy():
    code = (
        "import sys, gpu_radon.commands.cli; print({'numpy', 'cupy', 'pylops'} & set(sys.modules))"
    )
    assert python("-c", code).stdout.strip() == "set()"


def test_the_launcher_checks_what_cupy_does_not(sim):
    from gpu_radon.backends.cuda.launch import launch

    a, bounds, out = sim.ones(4, "f4"), sim.asarray([0, 4]), sim.zeros(1, "f4")
    with sim.cuda.Device(1):
        elsewhere = sim.ones(4, "f4")
    good = [a, a, bounds, 1, 1, out]
    for place, value, kind, message in [
        (0, sim.ones(4, "i4"), TypeError, "float32 or float64"),
        (1, sim.ones(4, "f8"), TypeError, "must be float32"),
        (1, np.ones(4, "f4"), TypeError, "CuPy array"),
        (1, sim.ones(8, "f4")[::2], ValueError, "contiguous"),
        (1, elsewhere, ValueError, "on GPU 1"),
        (3, 1.0, TypeError, "integer"),
        (3, 2**31, ValueError, "too large"),
    ]:
        with pytest.raises(kind, match=message):
            launch("dots", 1, *good[:place], value, *good[place + 1 :])
    with pytest.raises(ValueError, match="more than a grid"):
        launch("dots", 2**40, *good)
    launch("dots", 0, *good)
    assert not sim._sim.kernels
    launch("dots", 1, *good)
    assert out.get() == 4


def test_a_replayed_step_reads_its_arrays_anew_and_follows_other_arrays(sim):
    from gpu_radon.backends.cuda.launch import Replayer, launch

    bounds, out, checked = sim.asarray(np.array([0, 4])), sim.zeros(1, "f4"), []

    def step(values):
        checked.append(values)
        launch("dots", 1, values, values, bounds, 1, 1, out)

    replayed, first, second = Replayer(), sim.ones(4, "f4"), 3 * sim.ones(4, "f4")
    sums = []
    for values in first, first, second, first:
        replayed(step, values)
        sums.append(out.get().item())
        first[:] = first + 1
    assert sums == [4, 16, 36, 64] and len(checked) == 2


def test_an_operator_follows_its_input_to_any_gpu(sim):
    op = gr.LinearRadon([0, 1, 2], [0, 1], [1.0])
    assert type(op @ np.ones((1, 3))) is np.ndarray and not sim._sim.kernels
    for device in 0, 1:
        with sim.cuda.Device(device):
            assert (op @ sim.ones((1, 3))).get().tolist() == [[1, 1, 1], [0, 1, 1]]
    assert sim._sim.kernels == ["shift_gather_dense_float32"] * 2


@pytest.mark.slow
def test_doctor_checks_every_kernel_and_finds_a_wrong_one(sim, monkeypatch):
    from gpu_radon.backends.cuda import backend

    assert "back end in use: cuda" in (report := cli("doctor"))
    assert "cuda: all 28 kernel checks agree" in report
    assert "cuda: a grouped demultiple agrees" in report
    assert any("lane" in name for name in sim._sim.kernels)
    monkeypatch.setattr(backend, "combine", lambda a, *_: a)
    assert "cuda: FAILED: combine float32" in cli("doctor", status=1)


@pytest.mark.parametrize(
    ("code", "driver", "cause", "is_there"),
    [
        (35, 11040, "supports CUDA 11.4, which is too old", True),
        (35, 0, "no CUDA device", False),
        (100, 12080, "no CUDA device", False),
        (999, 12080, "does not answer", True),
    ],
)
def test_the_drivers_faults_are_told_apart(sim, monkeypatch, code, driver, cause, is_there):
    def failing():
        raise type("CUDARuntimeError", (RuntimeError,), {"status": code})()

    monkeypatch.setattr(sim.cuda.runtime, "getDeviceCount", failing)
    monkeypatch.setattr(sim.cuda.runtime, "driverGetVersion", lambda: driver, raising=False)
    monkeypatch.setattr(status, "_driver_lists_a_gpu", lambda: False)
    status.forget()
    assert cause in status.problem()
    assert bool(status.unused_gpu()) == is_there


@pytest.mark.parametrize(("version", "refused"), [("9.6.0", 1), ("14.0.1", 1), ("14.1.0", 0)])
def test_an_old_cupy_is_refused(sim, monkeypatch, version, refused):
    monkeypatch.setattr(sim, "__version__", version)
    status.forget()
    assert ("14.1 or later is needed; install" in str(status.problem())) == refused


def test_doctor_finds_a_missing_library(sim, monkeypatch):
    def missing(*_, **__):
        raise ImportError("libcufft.so.11")

    monkeypatch.setattr(sim.fft, "rfft", missing)
    monkeypatch.setattr(doctor, "check_kernels", lambda *_: (0, []))
    assert "transform: ImportError: libcufft" in cli("doctor", status=1)


def test_an_imitation_of_a_device_is_not_timed(sim, monkeypatch):
    monkeypatch.setattr(doctor, "examine", lambda: ([], True))
    refusal = cli("doctor", "--benchmark", status=1)
    assert 'no times are given for "simulated GPU"' in refusal and "|" not in refusal


@pytest.mark.slow
def test_the_benchmark_times_every_kind_of_job(monkeypatch):
    monkeypatch.setattr(doctor, "examine", lambda: ([], True))
    for name, size in {"_GATHERS": 2, "_TRACES": 24, "_SAMPLES": 400, "_REPEATS": 1}.items():
        monkeypatch.setattr(speed, name, size)
    monkeypatch.setattr(status, "problem", cache(lambda: "no CUDA device"))
    report = cli("doctor", "--benchmark")
    assert "the CPU's times alone" in report and all(
        f"| {job} | " in report for job in ("long spread", "3-D bin", "file to file")
    )


def test_large_downloads_are_pinned_within_a_budget(sim, monkeypatch):
    asked = []
    monkeypatch.setattr(
        sim.cuda, "PinnedMemory", lambda size: asked.append(size) or bytearray(size)
    )
    monkeypatch.setattr(transfer, "_blocks", [])
    monkeypatch.setattr(transfer, "_MOST_PINNED", 2**20)
    large = sim.ones(2**17)
    view = to_host(large)[1:]
    assert not to_host(0 * large).any() and view.all() and len(asked) == 1
    del view
    assert to_host(large[:9]).all() and to_host(large).all() and len(asked) == 1
    assert to_host(large[: 2**15]).all() and [block.size for block in transfer._blocks] == [2**18]


def test_a_gpu_solves_the_smaller_system_for_the_same_model(sim, marine, monkeypatch):
    solve, sizes = sim.linalg.solve, []
    monkeypatch.setattr(sim.linalg, "solve", lambda a, b: sizes.append(a.shape[1]) or solve(a, b))
    given = marine.data, marine.t, marine.offsets, np.linspace(-7e-4, 7e-4, 300), "linear"
    gpu, cpu = (gr.fourier_radon(*given, backend=name).model for name in ("cuda", "numba"))
    assert sizes == [24] and error(gpu, cpu) < 1e-2


def test_no_inverse_transform_gets_imaginary_ends(sim, monkeypatch):
    from gpu_radon.core.arrays import irfft

    seen = []
    monkeypatch.setattr(sim.fft, "irfft", lambda spectra, size: seen.append(spectra.get()))
    irfft(sim.asarray(np.full((2, 5), 1 + 1j, "c8")), 8)
    assert seen[0][0].tolist() == [1, 1 + 1j, 1 + 1j, 1 + 1j, 1] and seen[0].dtype == "c8"
