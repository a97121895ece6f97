"""What a GPU would be asked to do, counted in the stand-in."""

import numpy as np
import pytest
from helpers import demultiple_line, tiny_line
from test_inversion import DATA, T, V, X

import gpu_radon as gr


def counted(sim, work):
    sim._sim.reset()
    result = work()
    state = sim._sim
    return result, np.array([len(state.kernels), state.operations, state.scalars])


@pytest.mark.parametrize(
    ("method", "limits"),
    [("adaptive", (10, 14, 0)), ("least-squares", (11, 25, 0.2)), ("fista", (6, 28, 0.2))],
)
def test_launches_and_reads_per_iteration(sim, method, limits):
    op, data = gr.HyperbolicRadon(T, X, V), sim.asarray(DATA)
    options = {"rounds": 1} if method == "adaptive" else {"tolerance": 1e-12}
    gr.invert(op, data, method, iterations=1)
    short, long = (
        counted(sim, lambda n=n: gr.invert(op, data, method, iterations=n, **options))[1]
        for n in (10, 20)
    )
    assert ((long - short) / 10 <= limits).all() and long[0] > short[0], (long - short) / 10


def test_the_default_inversion_reads_one_scalar_in_five_iterations(sim):
    op, data = gr.HyperbolicRadon(T, X, V), sim.asarray(DATA)
    found, (_, _, reads) = counted(sim, lambda: gr.invert(op, data))
    assert reads <= (found.cost.size - 1) / 5
    assert sim._sim.downloads == [found.cost.size]  # weights and active sets never come back
    moveouts, *others = sim._sim.uploads
    assert moveouts == X.size * V.size and sum(others) <= 10  # the rest are single numbers


def test_a_group_crosses_once_each_way_and_more_gathers_cost_no_more_launches(sim):
    demultiple_line(tiny_line(5), "cuda")  # what is cached is not counted
    counts = []
    for gathers in tiny_line(5), tiny_line(9):  # in 8 lanes, and in 16
        primaries, count = counted(sim, lambda g=gathers: demultiple_line(g, "cuda"))
        for sizes in sim._sim.uploads, sim._sim.downloads:
            assert sum(size >= primaries.size for size in sizes) == 1, sizes
        counts.append([*count, len(sim._sim.uploads), len(sim._sim.downloads)])
    assert counts[0] == counts[1]
    kernels, operations, scalars, uploads, downloads = counts[0]
    # 447 launches and 85 uploads as measured, with room for a few more.
    assert kernels + operations <= 460 and uploads <= 90
    assert scalars == 0 and downloads <= 10
