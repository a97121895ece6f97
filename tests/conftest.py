"""One suite for every back end: `pytest --backend NAME`, or all that run but the emulator."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from importlib import util

import numpy as np
import pytest
from helpers import EMULATOR, SIM, inherited_path

import gpu_radon  # noqa: F401  (before PyLops, which it keeps off a half-installed CuPy)

NAMES = ("numpy", "numba", "cuda-sim", "emulator", "cuda")
os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_addoption(parser):
    parser.addoption("--backend", choices=NAMES, help="test this back end only")
    parser.addoption(
        "--order",
        choices=("forwards", "backwards", "shuffled"),
        help="in which the emulator runs blocks, warps and threads",
    )


@cache
def cuda_problem():
    """Asked in another process: the stand-in must be loaded before any real CuPy."""
    code = "from gpu_radon.backends.cuda.status import problem; print(problem() or '')"
    return subprocess.check_output([sys.executable, "-c", code], text=True).strip()


def start_emulator(order):
    """In this process, and through the environment in every one that it starts."""
    if not shutil.which("gcc") or not util.find_spec("cupy"):
        raise pytest.UsageError('the emulator needs gcc, and pip install -e ".[test,emulator]"')
    os.environ["CUPY_EMULATOR"] = "1"
    os.environ["CUPY_EMULATOR_DEVICES"] = "2"
    os.environ["PYTHONPATH"] = os.pathsep.join([str(EMULATOR), *inherited_path()])
    if order:
        os.environ["CUPY_EMULATOR_ORDER"] = order
    sys.path.insert(0, str(EMULATOR))
    sys.modules.pop("cupy_emulator", None)  # an installed copy must not stand in for this one
    import cupy_emulator

    cupy_emulator.install()
    from gpu_radon.backends.cuda import status

    if cause := status.problem():
        raise pytest.UsageError(f'the emulator cannot run; it needs ".[emulator]": {cause}')


def pytest_configure(config):
    chosen = config.getoption("--backend")
    if chosen == "emulator":
        start_emulator(config.getoption("--order"))
    elif config.getoption("--order"):
        raise pytest.UsageError("--order needs --backend emulator")
    if chosen == "cuda" and cuda_problem():
        raise pytest.UsageError(f"the cuda back end cannot run: {cuda_problem()}")
    if chosen == "cuda-sim" and not shutil.which("g++"):
        raise pytest.UsageError("cuda-sim needs g++")
    # One process holds one `cupy`, so a real GPU takes the stand-in's place.
    device = [] if chosen else ["cuda"] if not cuda_problem() else ["cuda-sim"]
    device = [name for name in device if name == "cuda" or shutil.which("g++")]
    config.backends = [chosen] if chosen else ["numpy", "numba", *device]
    if "cuda-sim" in config.backends:
        sys.path.insert(0, str(SIM))
        import cupy

        cupy._sim.present = False  # until a test asks for it


def pytest_report_header(config):
    return f"back ends: {', '.join(config.backends)}"


def pytest_generate_tests(metafunc):
    if "backend" in metafunc.fixturenames:
        metafunc.parametrize("backend", metafunc.config.backends, indirect=True)


def on_the_wrong_side(item):
    chosen = getattr(item, "callspec", None) and item.callspec.params.get("backend")
    return item.get_closest_marker("on_device") and chosen in ("numpy", "numba")


def needed_backends(item):
    names = {mark.args[0] for mark in item.iter_markers("only_on")}
    return names | {"cuda-sim"} if "sim" in item.fixturenames else names


def pytest_collection_modifyitems(config, items):
    """Tests of a back end that is not in this run are left out, since in CI a skip fails."""
    foreign = [
        item
        for item in items
        if on_the_wrong_side(item) or not needed_backends(item) <= set(config.backends)
    ]
    config.hook.pytest_deselected(items=foreign)
    items[:] = [item for item in items if item not in foreign]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome, report.longrepr = "failed", f"nothing may skip in CI: {report.longrepr[2]}"
    return report


@dataclass
class Backend:
    name: str
    xp: object

    def put(self, array, dtype=None):
        return self.xp.asarray(np.asarray(array, dtype))

    def get(self, array):
        """The array on the host, after checking that it came back where it went in."""
        assert isinstance(array, self.xp.ndarray)
        return array if self.xp is np else array.get()


@pytest.fixture
def sim(monkeypatch):
    """The stand-in with its GPU switched on."""
    import cupy

    from gpu_radon.backends.cuda import status

    monkeypatch.setattr(cupy._sim, "present", True)
    status.forget()
    status.problem()
    cupy._sim.kernels.clear()
    yield cupy
    status.forget()


@pytest.fixture
def backend(request):
    if request.param == "cuda-sim":
        return Backend("cuda", request.getfixturevalue("sim"))
    if request.param in ("emulator", "cuda"):
        return Backend("cuda", __import__("cupy"))
    return Backend(request.param, np)


@pytest.fixture(scope="session")
def marine():
    """A small gather with known primaries."""
    from gpu_radon.synthetic import marine_gather

    return marine_gather(300, 50 + 60.0 * np.arange(24), 400, seed=2)


@pytest.fixture(scope="session")
def _line_bytes(tmp_path_factory):
    from gpu_radon import synthetic

    offsets = 50 + 60.0 * np.arange(24)
    gathers = [synthetic.marine_gather(280 + 4 * n, offsets, 400, seed=2) for n in range(12)]
    synthetic.write_segy(path := tmp_path_factory.mktemp("line") / "line.sgy", gathers)
    return gathers, path.read_bytes()


@pytest.fixture
def line(_line_bytes, tmp_path, monkeypatch):
    """Twelve CMPs as in.sgy with their picks as v.csv, in a new current folder."""
    from gpu_radon import VelocityTable

    gathers, raw = _line_bytes
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.sgy").write_bytes(raw)
    table = VelocityTable(np.arange(1, 13), [g.velocity for g in gathers], "m")
    (tmp_path / "v.csv").write_text(table.to_csv())
    return gathers
