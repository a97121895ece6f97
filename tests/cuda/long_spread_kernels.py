"""Run the generated CUDA that only long spreads use, and then all the rest. For the sanitizers."""

import runpy
import sys
from pathlib import Path

import cupy
import numpy as np

import gpu_radon as gr
from cpu_fallback.reference import Curves, Groups
from gpu_radon.cuda.backend import GroupSolver
from gpu_radon.velocity.bending import _strengths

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

taus = np.linspace(0, NT + 6, 20).reshape(1, 4, 5)
trials = taus, np.full((1, 4), 1e3), np.ones((1, 4, 2)), np.array([0, 0.4]), 3.3
_strengths(ones(1, 3, NT), moveouts[:, 1], ones(1, 3), np.array([4]), *trials, ones(1, 4, 2))

sys.path.insert(0, str(TESTS))
runpy.run_path(str(TESTS / "generated_kernels.py"))
