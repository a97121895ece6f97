"""The finite-difference line, against ray times and reflection coefficients."""

import numpy as np
import pytest
from helpers import error
from scipy import signal

import gpu_radon as gr


def test_the_first_multiple_is_all_that_the_surface_adds():
    line = gr.synthetic.marine_line(200, shots=1, channels=4, samples=190)
    floor = line.velocities[-1, 0, 0] - 0.045
    early = line.t < 2 * floor - 0.02
    assert error(line.data[:, early], line.primaries[:, early]) < 0.01
    primary = line.primaries[0] * (np.abs(line.t - np.hypot(floor, 0.1) - 0.04) < 0.06)
    match = signal.correlate(line.data[0] - line.primaries[0], primary) / (primary @ primary)
    lag = 0.004 * (match.argmin() + 1 - line.t.size)
    assert lag == pytest.approx(np.hypot(2 * floor, 0.1) - np.hypot(floor, 0.1), abs=0.008)
    assert -0.3 < match.min() < -0.12  # a coefficient of about 0.3, and 2-D spreading


def test_a_record_that_misses_the_sea_floor_is_refused():
    with pytest.raises(gr.InputError, match="samples enough"):
        gr.synthetic.marine_line(900, samples=100)
