"""Gain, mute, NMO, stack and semblance."""

import numpy as np

import gpu_radon as gr
from gpu_radon.synthetic import decibels, events

T, X = 0.004 * np.arange(250), 30.0 * np.arange(-2, 24)
PICKS = [0.3, 0.7], [1600, 2400]
CLEAN = events(T, [np.hypot(tau, X / v) for tau, v in zip(*PICKS, strict=True)])


def test_gain_and_its_inverse(backend):
    gained = gr.gain(backend.put(np.ones((2, 250))), T, 2)
    np.testing.assert_allclose(backend.get(gained)[0, 1:], T[1:] ** 2)
    np.testing.assert_allclose(backend.get(gr.gain(gained, T, -2)), 1)


def test_nmo_flattens_and_comes_back(backend):
    flat = gr.nmo(backend.put(CLEAN), T, X, PICKS, stretch=None)
    np.testing.assert_allclose(backend.get(flat)[:, [75, 175]], 1, atol=0.01)
    assert decibels(CLEAN, gr.inverse_nmo(flat, T, X, PICKS)) > 35


def test_both_mutes_start_at_the_stretch_limit(backend):
    ones = backend.put(np.ones((26, 250)))
    tau = np.abs(X) / 2000 / np.sqrt(1.25**2 - 1)
    flat = backend.get(gr.nmo(ones, T, X, 2000, stretch=0.25))
    muted = backend.get(gr.outer_mute(ones, T, X, 2000, stretch=0.25))
    np.testing.assert_allclose(T[(flat != 0).argmax(axis=1)], tau, atol=0.0041)
    np.testing.assert_allclose(T[(muted != 0).argmax(axis=1)], 1.25 * tau, atol=0.008)


def test_a_stack_counts_live_samples(backend):
    data = backend.put([[1, 0, 0], [3, 4, 0], [8, 8, 0]], "f4")
    assert backend.get(gr.stack(data)).tolist() == [4, 6, 0]
    assert backend.get(gr.stack(data, [0, -10, 30], between=(0, 20))).tolist() == [2, 4, 0]


def test_semblance_is_one_on_events_and_one_over_n_on_noise(backend):
    v = np.arange(1300, 3000, 50)
    panel = backend.get(gr.semblance(backend.put(CLEAN), T, X, v, backend=backend.name))
    assert v[panel[:, [75, 175]].argmax(axis=0)].tolist() == PICKS[1] and panel[22, 175] > 0.9
    noise = np.random.default_rng(0).standard_normal((26, 250))
    assert 0.5 / 26 < gr.semblance(noise, T, X, v, backend=backend.name)[:, :200].mean() < 1.2 / 26
