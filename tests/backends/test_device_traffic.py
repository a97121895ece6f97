"""What a GPU would be asked to do, counted on the emulator."""

from importlib import import_module

import numpy as np
import pytest
from helpers import demultiple_line, tiny_line
from test_inversion import DATA, T, V, X, stock_solvers

import gpu_radon as gr

pytestmark = pytest.mark.only_on("emulator")


def counted(work):
    """Launches; then the number and the bytes of the uploads, and of the downloads."""
    counts = import_module("cupy_emulator.counts")
    counts.reset()
    work()
    kernels, up, down = (counts.totals().get(k, (0, 0)) for k in ("kernel", "upload", "download"))
    return np.array([kernels[0], *up, *down])


@pytest.fixture
def data():
    return import_module("cupy").asarray(DATA)


@pytest.mark.parametrize(
    ("method", "launches", "reads"),
    [("adaptive", 24, 0), ("least-squares", 36, 0.2), ("fista", 34, 0.2)],
)
def test_launches_and_reads_per_iteration(data, method, launches, reads):
    op = gr.HyperbolicRadon(T, X, V)
    options = {"rounds": 1} if method == "adaptive" else {"tolerance": 1e-12}
    gr.invert(op, data, method, iterations=1)
    short, long = (
        counted(lambda n=n: gr.invert(op, data, method, iterations=n, **options)) for n in (10, 20)
    )
    each = (long - short) / 10
    assert 0 < each[0] <= launches and each[3] <= reads, each


def test_the_default_inversion_keeps_its_weights_and_active_sets_on_the_device(data):
    op = gr.HyperbolicRadon(T, X, V)
    _, _, sent, reads, fetched = counted(lambda: gr.invert(op, data))
    assert sent < 2 * 4 * X.size * V.size  # the table of moveouts, and some small arrays
    assert reads <= 12 and fetched < 400


@pytest.mark.parametrize("name", ["cgls", "irls", "fista"])
def test_stock_pylops_solvers_bring_no_array_to_the_host(data, name):
    solve = stock_solvers(gr.HyperbolicRadon(T, X, V), data.ravel(), 5)[name]
    launches, _, _, reads, fetched = counted(solve)
    assert launches >= 10 and fetched <= 8 * reads


def test_more_gathers_cost_no_more_launches_or_transfers():
    demultiple_line(tiny_line(5), "cuda")  # what is cached is not counted
    # In 8 lanes, and in 16
    few, more = (counted(lambda n=n: demultiple_line(tiny_line(n), "cuda")) for n in (5, 9))
    np.testing.assert_array_equal(few[[0, 1, 3]], more[[0, 1, 3]])
    assert (few[[0, 1, 3]] <= [600, 90, 10]).all(), few


def test_a_file_run_downloads_little_more_than_its_samples(line):
    run = "in.sgy", "out.sgy", "v.csv"
    fetched = counted(lambda: gr.demultiple_file(*run, backend="cuda", only=(1, 2)))[4]
    assert 1 < fetched / (2 * line[0].data.nbytes) < 1.3
