"""Radon demultiple with apex shifts, on angle gathers and in the frequency domain."""

import numpy as np
import pytest

import gpu_radon as gr
from gpu_radon.synthetic import decibels, events


def test_diffracted_multiples_are_removed_and_told_apart(backend):
    t, x = 0.004 * np.arange(260), 50.0 * np.arange(-14, 15)
    primary, specular, diffracted = (
        events(t, np.hypot(tau, (x - apex) / v))
        for tau, v, apex in [(0.3, 2400, 0), (0.55, 1500, 0), (0.7, 1500, 200)]
    )
    data = backend.put(primary + specular + diffracted)
    result = gr.demultiple(data, t, x, 2400, apexes=[-200, 200], backend=backend.name)
    assert result.apexes.tolist() == [-200, 0, 200] and result.model.shape[0] == 3
    assert decibels(primary, result.primaries) > 20
    assert decibels(specular, result.specular) > 15 < decibels(diffracted, result.diffracted)


@pytest.fixture(scope="module")
def angle_gather():
    z, angles = 2000 + 10.0 * np.arange(160), np.arange(-40.0, 41, 2.5)

    def event(depth, q, apex):
        return events(z, depth + q * np.tan(np.radians(angles - apex)) ** 2, 1, 1 / 80)

    primaries = event(2300, 0, 0) - event(2900, 0, 0)
    return primaries + event(2500, 700, 0) + event(2650, 900, 15), primaries, z, angles


def test_angle_gathers_need_apex_shifts(backend, angle_gather):
    data, primaries, z, angles = angle_gather
    plain, shifted = (
        gr.demultiple(backend.put(data), z, angles, None, "tan2", apexes, backend.name).primaries
        for apexes in (None, [-15, 15])
    )
    assert decibels(primaries, shifted) > max(decibels(primaries, plain) + 10, 20)
    near = backend.get(gr.stack(shifted, angles, between=(0, 15)))
    assert decibels(primaries[0], near) > 20


def test_angle_gathers_by_lbfgs(angle_gather):
    data, primaries, z, angles = angle_gather
    result = gr.demultiple(data, z, angles, kind="tan2", apexes=[-15, 15], method="lbfgs")
    assert decibels(primaries, result.primaries) > 14


@pytest.mark.parametrize("kind", ["hyperbolic", "parabolic"])
def test_demultiple_in_the_frequency_domain(backend, marine, kind):
    given = backend.put(marine.data), marine.t, marine.offsets, marine.velocity, kind
    result = gr.demultiple(*given, method="fourier-high-resolution", backend=backend.name)
    assert marine.score(result.primaries) > marine.score(marine.data) + 10


def test_a_fourier_panel_removes_nothing_above_the_first_multiple_at_any_offset(marine):
    given = marine.data, marine.t, marine.offsets, marine.velocity
    result = gr.demultiple(*given, kind="parabolic", method="fourier")
    flat = gr.nmo(result.multiples, *given[1:])
    assert np.abs(flat[:, marine.t < 4 * 300 / 1500 - 0.15]).max() < 1e-3 * np.abs(flat).max()
    assert marine.score(result.primaries) > marine.score(marine.data) + 6
