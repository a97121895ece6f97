"""Run the CUDA that is generated from the loop kernels. A script, for the sanitizers."""

import re

import cupy
import numpy as np
from helpers import demultiple_line, loop_kernels, tiny_line

import gpu_radon as gr
from gpu_radon.backends.cuda.translator.kernels import translate
from gpu_radon.fitting.fitter import Fitter
from gpu_radon.multiples.radon import brightness
from gpu_radon.multiples.srme.area import bounces, volume
from gpu_radon.multiples.srme.grid import Grid
from gpu_radon.multiples.srme.interpolation import at_offsets
from gpu_radon.operators.filters import resample_adjoint

demultiple_line(tiny_line(5), "cuda", pick=True)
g = gr.synthetic.marine_gather(150, 50 + 40.0 * np.arange(8), 150)
fitter = Fitter(cupy.asarray(g.data[None]), cupy.ones((1, 8, 150), "f4"), g.t, "cuda")
brightness._energies(fitter, g.offsets[None], fitter.data)
# These positions reach past both ends of the traces.
resample_adjoint(cupy.ones((2, 3, 37), "f4"), np.linspace(-12, 30, 37), 17)
known, wanted = np.array([[0, 30, 70, np.nan]]), np.array([[-40, 10, 90, np.nan]])
at_offsets(cupy.ones((1, 4, 37), "f4"), known, wanted, 6.0)
# These leave the record at both ends.
op = gr.CurveRadon(np.arange(17), [-9.5, 0, 9.5], [0.1, 1, np.pi], lambda tau, x, p: tau + p * x)
assert (op.H @ (op @ cupy.ones(op.dims, "f4"))).get().any()
# These traces are moved past both ends, and these bounce points lie beyond every edge.
grid = Grid("cuda", 1500, 0.04, 0.004, 24, 10.0, 0, 0, range(0), 32, np.ones(11))
layout = volume.Layout(20.0, 15.0, 5, 17.0, 23.0, 45.0, 60.0)
midpoints, floors = layout.midpoints((0, 0), (3, 2)), np.full((3, 2), 0.05)
near = np.ones((6, 24), "f4"), midpoints.ravel(), 20.0 * np.arange(6), 0.02 * np.arange(1, 7)
field = volume.square(grid, layout, midpoints, floors, volume.Recorded(*near), 0, False)
paths = bounces.Paths(np.array([0j, 2]), np.array([2 + 1j, 2]), floors, np.full((2, 2), 0.05))
assert bounces.multiply(grid, layout, paths, slice(2), {"D": field}, [("D", "D")]).any()

sources = [translate(one).source for functions in loop_kernels().values() for one in functions]
names = set(re.findall(r"__launch_bounds__\(\d+\) (\w+)", "".join(sources)))
print("kernels not run:", sorted(names - set(cupy._sim.kernels)))
