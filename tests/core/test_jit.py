"""The cache of compiled kernels goes by all that is built into them."""

from pathlib import Path

import pytest
from helpers import cli, python

KERNEL = """
from gpu_radon.core.jit import compiled
from other import LIMIT, helper
@compiled()
def kernel(x):
    return helper(x) + LIMIT
print(kernel(1), sum(kernel.stats.cache_hits.values()))
"""
OTHER = "from numba import njit\nLIMIT = {}\nSTEP = {}\nhelper = njit(lambda x: x * STEP)\n"


@pytest.mark.slow
def test_a_constant_or_a_helper_in_another_file_is_noticed(tmp_path):
    def run(limit, step):
        Path(tmp_path, "other.py").write_text(OTHER.format(limit, step))
        return python("-B", "kernel.py", cwd=tmp_path, NUMBA_CACHE_DIR="").stdout.split()

    Path(tmp_path, "kernel.py").write_text(KERNEL)
    assert [run(10, 2), run(10, 2), run(20, 2), run(20, 3)] == [
        ["12", "0"],
        ["12", "1"],
        ["22", "0"],
        ["23", "0"],
    ]
    (stored,) = tmp_path.rglob("*.nbc")
    stored.write_bytes(b"")  # as after a crash
    assert run(20, 3) == ["23", "0"] and stored.stat().st_size


@pytest.mark.slow
def test_after_the_command_a_demultiple_compiles_nothing():
    assert "are compiled" in cli("compile", "--no-progress")
    code = """
from numba.core import event
import gpu_radon as gr
g = gr.synthetic.marine_survey(1, 1, 40, 400, fractures=0.2, seed=1)[0]
with event.install_recorder("numba:compile") as recorder:
    gr.demultiple(g.data, g.t, g.offsets, azimuths=g.azimuths, backend="numba")
print([e.data["dispatcher"].py_func.__name__ for _, e in recorder.buffer])
"""
    assert python("-c", code).stdout.strip() == "[]"
