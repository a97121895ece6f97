"""Denoising and interpolation."""

import numpy as np
import pytest

import gpu_radon as gr
from gpu_radon.synthetic import decibels, events, marine_gather, ricker

T, X = 0.004 * np.arange(250), 30.0 * np.arange(-2, 24)
PICKS = [0.3, 0.7], [1600, 2400]
CLEAN = events(T, [np.hypot(tau, X / v) for tau, v in zip(*PICKS, strict=True)])


def test_denoising(backend):
    hiss = np.random.default_rng(0).standard_normal(CLEAN.shape)
    hiss = np.array([np.convolve(h, ricker(T[:21] - 0.04, 25), "same") for h in hiss])
    noisy = CLEAN + hiss * CLEAN.std() / hiss.std()
    assert decibels(CLEAN, gr.denoise(backend.put(noisy, "f4"), T, X, backend=backend.name)) > 9


@pytest.mark.slow
def test_the_huber_misfit_resists_spikes_and_bursts(backend):
    rng = np.random.default_rng(0)
    noisy = CLEAN + 0.02 * rng.standard_normal(CLEAN.shape)
    noisy += 20 * (rng.random(CLEAN.shape) < 0.004)
    noisy[11, 60:120] += 5 * rng.standard_normal(60)
    plain, robust = (
        decibels(CLEAN, gr.denoise(backend.put(noisy, "f4"), T, X, misfit=m, backend=backend.name))
        for m in ("l2", "huber")
    )
    assert robust > max(plain + 10, 14)
    op = gr.HyperbolicRadon(T, X, np.linspace(1500, 2600, 23), backend=backend.name)
    assert decibels(CLEAN, gr.invert(op, noisy, misfit="huber").predicted) > 12


def test_dead_traces_gaps_and_near_offsets(backend):
    missing = np.isin(np.arange(26), [0, 1, 2, 3, 4, 12, 13, 14, 20])
    rebuilt = backend.get(
        gr.interpolate(backend.put(CLEAN * ~missing[:, None]), T, X, backend=backend.name)
    )
    assert (rebuilt[~missing] == CLEAN[~missing]).all()
    assert decibels(CLEAN[missing], rebuilt[missing]) > 17


def test_a_third_of_a_marine_gather_is_rebuilt():
    g, order = marine_gather(400, seed=4), np.random.default_rng(0).permutation(60)
    rebuilt = gr.interpolate(g.data[order[20:]], g.t, g.offsets[order[20:]], g.offsets[order[:20]])
    assert decibels(g.data[order[:20]], rebuilt) > 15
    with pytest.raises(gr.InputError, match="two or more offsets"):
        gr.interpolate(g.data * (order == 0)[:, None], g.t, g.offsets)
