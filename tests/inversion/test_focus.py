"""The selection between two rounds of the adaptive method."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

from gpu_radon.backends import selection
from gpu_radon.inversion.adaptive import Schedule
from gpu_radon.inversion.focus import focus
from gpu_radon.operators.filters import Smoother


@pytest.mark.parametrize("width", [6, 600])
def test_the_asked_share_is_dropped_however_far_an_event_stands_out(backend, width):
    model = np.zeros((1, 1, 60, 600), "f4")
    model[..., 300 - width // 2 : 300 + width // 2] = np.linspace(0.3, 1, 60)[:, None]
    scales = backend.put(model != 0, "f4")
    plan = replace(Schedule(), spare=inf, level_blur=20)
    smooth = Smoother(selection.load(backend.name), backend.put([10], "f4"), 10.0)
    trend = backend.put(np.ones((1, 600)), "f4")
    focus(backend.put(model.copy()), scales, trend, np.zeros((1, 1), int), 0.5, plan, smooth)
    assert np.count_nonzero(backend.get(scales)) / (60 * width) == pytest.approx(0.5, abs=0.03)
