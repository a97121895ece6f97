"""The `.cu` files and the generated CUDA under NVIDIA's compiler and the sanitizers. No GPU."""

import re
import shutil
import subprocess

import pytest
from helpers import ROOT, SIM, loop_kernels, python

from benchmarks import compiler, instructions
from gpu_radon.backends.cuda.translator.kernels import module_source, translate

pytestmark = pytest.mark.only_on("cuda-sim")

ARCHITECTURES = 75, 80, 86, 89, 90, 100, 120
# Each file's kernels, and the registers that a thread may use. An SM has 65,536 registers for at
# most 2,048 threads; half of those get 64 each. The lanes' sixteen sums need more, as does the
# scan in double precision.
FILES = {"radon": (22, 64), "vectors": (6, 128), "lanes": (22, 128), "filters": (6, 128)}
KERNELS = sum(count for count, _ in FILES.values())


def compiled(text, architecture):
    """Each kernel's PTX, and the assembler's report."""
    pytest.importorskip("cuda.bindings.nvrtc", reason='needs the "ci" extra')
    ptx, log, _ = compiler.compiled(text, architecture)
    assert "warning" not in log
    assert ".local" not in ptx
    entries = dict(re.findall(r"\.entry (\w+)(.*?)(?=\.entry|\Z)", ptx, re.DOTALL))
    return entries, log


def test_every_file_is_listed():
    assert {file.stem for file in (ROOT / "gpu_radon/backends/cuda/kernels").glob("*.cu")} == set(
        FILES
    )


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("file", FILES)
def test_kernels_compile_lean(file, architecture):
    text = (ROOT / f"gpu_radon/backends/cuda/kernels/{file}.cu").read_text("utf-8")
    entries, log = compiled(text, architecture)
    count, most_registers = FILES[file]
    assert len(entries) == count
    assert max(map(int, re.findall(r"Used (\d+) registers", log))) <= most_registers
    assert set(re.findall(r"(\d+) bytes (?:stack frame|spill)", log)) == {"0"}
    for name, body in entries.items():
        assert (".f64" in body) == name.endswith("float64"), name
        assert bool(re.search(r"\b(atom|red)\.", body)) == ("scatter" in name), name


@pytest.mark.slow
def test_generated_kernels_compile_and_keep_to_single_precision():
    modules = loop_kernels()
    assert (
        "gpu_radon.backends.cuda.group_solver" in modules and "gpu_radon.velocity.path" in modules
    )
    for module, functions in modules.items():
        entries, _ = compiled(module_source(list(map(translate, functions)), "float"), 80)
        assert len(entries) >= len(functions), module
        used = set(re.findall(r"^\s*(?:@\S+\s+)?([a-z][\w.]+)", "".join(entries.values()), re.M))
        doubles = {name for name in used if ".f64" in name}
        assert doubles <= {"ld.param.f64", "cvt.rn.ftz.f32.f64"}, module  # scalar arguments


def test_lane_kernels_take_at_most_twelve_instructions_per_tap_and_gather():
    if not compiler.available():
        pytest.skip('needs the "ci" extra')
    rows = [row for row in instructions.instructions(False) if row["gathers"] == 16]
    assert len(rows) == 4
    for row in rows:
        # Fewer than a tap's two multiply-adds would mean that the wrong loop was counted.
        assert 2 < row["per tap and gather"] <= 12, row


def sanitized(root, script="awkward_kernels.py"):
    runtime = subprocess.check_output(["g++", "-print-file-name=libasan.so"], text=True).strip()
    if "/" not in runtime:
        pytest.skip("needs g++'s AddressSanitizer")
    checks = "-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all -O0"
    # ASan must find the C++ library at the start, or Numba's exceptions stop the process.
    return python(
        ROOT / "tests" / "backends" / script,
        path=[SIM, root],
        LD_PRELOAD=f"{runtime} libstdc++.so.6",
        ASAN_OPTIONS="detect_leaks=0",
        CUDA_SIM_FLAGS=checks,
    )


def broken_copy(folder, right, wrong):
    for name in "gpu_radon", "cpu_fallback", "tests":
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", folder)
    file = folder / "gpu_radon/backends/cuda/kernels/radon.cu"
    assert right in file.read_text()
    file.write_text(file.read_text().replace(right, wrong, 1))
    return folder


def test_kernels_stay_in_bounds_at_awkward_sizes():
    done = sanitized(ROOT)
    assert done.stdout.strip() == f"kernels run: {KERNELS}", done.stderr


@pytest.mark.slow
def test_generated_kernels_stay_in_bounds():
    done = sanitized(ROOT, "long_spread_kernels.py")
    assert done.stdout.strip() == "kernels not run: []", done.stdout + done.stderr


def test_the_sanitizer_sees_a_thread_too_many(tmp_path):
    done = sanitized(broken_copy(tmp_path, "if (i >= count) return;", "if (i > count) return;"))
    assert done.returncode and "heap-buffer-overflow" in done.stderr


@pytest.mark.slow
def test_a_broken_index_fails_the_suite(tmp_path):
    broken_copy(tmp_path, "? trace[tap.low + 1]", "? trace[tap.low]")
    arguments = "-m pytest --backend cuda-sim -x -q tests/operators/test_operators.py".split()
    done = python(*arguments, cwd=tmp_path, path=[tmp_path])
    assert "FAILED tests/operators/test_operators.py::test_matches_a_dense_matrix" in done.stdout
