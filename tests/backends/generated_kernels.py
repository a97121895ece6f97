"""Run the CUDA that is generated from the loop kernels. A script, for the sanitizers."""

import re

import cupy
import numpy as np
from helpers import demultiple_line, loop_kernels, tiny_line

import gpu_radon as gr
from gpu_radon.backends.cuda.translator.kernels import translate
from gpu_radon.multiples.srme.interpolation import at_offsets
from gpu_radon.operators.filters import resample_adjoint

demultiple_line(tiny_line(5), "cuda", pick=True)
# These positions reach past both ends of the traces.
resample_adjoint(cupy.ones((2, 3, 37), "f4"), np.linspace(-12, 30, 37), 17)
known, wanted = np.array([[0, 30, 70, np.nan]]), np.array([[-40, 10, 90, np.nan]])
at_offsets(cupy.ones((1, 4, 37), "f4"), known, wanted, 6.0)
# These leave the record at both ends.
op = gr.CurveRadon(np.arange(17), [-9.5, 0, 9.5], [0.1, 1, np.pi], lambda tau, x, p: tau + p * x)
assert (op.H @ (op @ cupy.ones(op.dims, "f4"))).get().any()

sources = [translate(one).source for functions in loop_kernels().values() for one in functions]
names = set(re.findall(r"__launch_bounds__\(\d+\) (\w+)", "".join(sources)))
print("kernels not run:", sorted(names - set(cupy._sim.kernels)))
