"""The benchmarks run. Their times are not looked at."""

import json

import pytest
from helpers import python


@pytest.mark.slow
def test_the_gpu_path_times_both_forwards_with_events(sim, monkeypatch):
    from benchmarks.operators import compare

    monkeypatch.setattr(sim.cuda, "get_elapsed_time", lambda *_: 125.0)
    rows = list(compare((40, 4, 9), 1))
    assert {row["forward, ms"] for row in rows if "cuda" in row["by"]} == {125}
    assert {"cuda", "cuda, scatter", "numba", "numpy"} < {row["by"] for row in rows}
    for form in "gather_dense", "scatter_dense", "scatter_restricted":
        assert sim._sim.kernels.count(f"stretch_{form}_float32") >= 2  # a warm-up, then a lap


@pytest.mark.slow
def test_both_sides_of_the_benchmark_of_any_curve_do_the_same_sums():
    from benchmarks.any_curve import compare

    _, *ours = compare(100, 4, 5, 1)
    assert ours and all(row["adjoints agree, dB"] > 80 for row in ours)


@pytest.mark.slow
def test_the_command_writes_json_and_plots(tmp_path):
    done = python("-m", "benchmarks", "apexes", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["hardware"]["processor"] and (tmp_path / "apexes.png").exists()
    assert [row["method"] for row in results["apexes"]][-1] == "adaptive, 21 apexes"
