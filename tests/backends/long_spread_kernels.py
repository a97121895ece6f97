"""Run the generated CUDA that only unusual gathers use, and then the rest. For the sanitizers."""

import runpy
import sys
from pathlib import Path

import cupy
import numpy as np

import gpu_radon as gr
from cpu_fallback.reference import Curves, Groups
from gpu_radon.backends.cuda.backend import GroupSolver
from gpu_radon.fitting import sampling
from gpu_radon.fitting.fitter import Fitter
from gpu_radon.operators.filters import resample
from gpu_radon.signal.curve_stacks import CurveTable, Traces, products, stack_along
from gpu_radon.velocity.azimuth.jitter import jitters

TESTS = Path(__file__).resolve().parent.parent
NT = 17


def ones(*shape):
    return cupy.ones(shape, "f4")


# Every record starts late, and has curves that leave it.
op = gr.NonHyperbolicRadon(0.31 + 0.03 * np.arange(NT), [0, 500, 7000], [900, 2000], 0.2)
assert (op.H @ (op @ ones(*op.dims))).get().any()

moveouts = np.linspace(0, 2 * NT, 18, dtype="f4").reshape(1, 6, 3) ** 2
curves = Curves(cupy.asarray(moveouts), True, 3.3, NT)
given = ones(1, 3, NT), ones(1, 3, NT), ones(1, 3), ones(1, NT)
solver = GroupSolver(Groups(curves, np.array([[0]]), *given, bands=3))
solver.start(ones(1, 2, NT), ones(1, 2, NT))

traces = Traces(ones(1, 3, NT), 3.3 + np.arange(NT), np.array([[0, 40, 500.0]]), np.ones((1, 3)))
table = CurveTable(np.ones((1, 4, 2)), 1e3, 0.1j, np.array([0, 0.4]))
products(stack_along(traces, np.linspace(0.5, NT + 6, 4)[None], np.array([1.5]), table))

(g,) = gr.synthetic.marine_survey(1, 1, 17, 90, water_depth=60, farthest=300)
given = g.data[:, 5:], g.t[5:], g.offsets
for kind in "hyperbolic", "parabolic":
    gr.stages.analyse(gr.stages.prepare(*given, kind=kind, azimuths=g.azimuths, backend="cuda"))
x = np.sort(g.offsets)[None]
data = cupy.asarray(given[0][None])
jitters(Fitter(data, data != 0, given[1], "cuda"), x, np.array([1350.0]))
places = sampling.stretched_places(np.array([[-900.0, 3, 900]]), 3.3, ones(1, 3, NT))
resample(ones(1, 3, NT), places)

sys.path.insert(0, str(TESTS))
runpy.run_path(str(TESTS / "backends" / "generated_kernels.py"))
