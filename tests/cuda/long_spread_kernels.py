"""Run the generated CUDA that only long spreads use, and then all the rest. For the sanitizers."""

import runpy
import sys
from pathlib import Path

import cupy
import numpy as np

import gpu_radon as gr

TESTS = Path(__file__).resolve().parent.parent

# Late, with curves that leave the record, and a last band of τ that is cut short
t, x = 0.31 + 0.03 * np.arange(171), np.linspace(0, 7000, 29)
op = gr.NonHyperbolicRadon(t, x, [900, 2000], 0.2)
assert (op.H @ (op @ cupy.ones(op.dims, "f4"))).get().any()

taus = np.arange(1.5, 5, 0.5)[:, None]
moveouts = (x / (1300 + 250 * taus)) ** 2
arrivals = np.sqrt(taus**2 + moveouts * (taus**2 + moveouts) / (taus**2 + 1.6 * moveouts))
result = gr.demultiple(gr.synthetic.events(t, arrivals, frequency=5), t, x, backend="cuda")
assert result.eta[1].any()

sys.path.insert(0, str(TESTS))
runpy.run_path(str(TESTS / "generated_kernels.py"))
