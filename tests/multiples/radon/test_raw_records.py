"""What raw field records hold besides reflections, and what must not mislead the analysis."""

import numpy as np
import pytest
from scipy import signal

import gpu_radon as gr
from gpu_radon.synthetic import decibels, marine_gather

X = 100 + 30.0 * np.arange(48)


def ricker(t, times, frequency=20):
    squares = (np.pi * frequency * (t - np.asarray(times)[:, None])) ** 2
    return (1 - 2 * squares) * np.exp(-squares)


@pytest.fixture(scope="module")
def raw():
    g = marine_gather(400, X, 600, seed=3, raw=True, thin_beds=True, pulse="air-gun", noise=0.1)
    return g, gr.demultiple(g.data, g.t, X)


def swell(g):
    white = np.random.default_rng(0).standard_normal((X.size, 3 * g.t.size))
    slow = signal.sosfiltfilt(signal.butter(4, 2, fs=250, output="sos"), white)
    return slow[:, g.t.size : 2 * g.t.size] / slow.std()


def hum(g):
    return np.sin(2 * np.pi * 50.1 * g.t + np.random.default_rng(0).uniform(0, 7, (X.size, 1)))


@pytest.mark.parametrize(
    "noise, word", [(swell, "swell"), (lambda g: 1 + 0 * g.data, "bias"), (hum, "hum at 50")]
)
def test_noise_outside_the_band_is_named_and_stays(raw, backend, noise, word):
    g, clean = raw
    more = (0.02 * abs(g.data[:, g.t > 0.5]).max() * noise(g)).astype("f4")
    result = gr.demultiple(g.data + more, g.t, X, backend=backend.name)
    assert g.score(result.primaries - more) > g.score(clean.primaries) - 2
    assert word in " ".join(result.notes) and word not in " ".join(clean.notes)


def test_a_reversed_channel_is_named_and_left_as_it_is(raw):
    g, clean = raw
    signs = np.where(np.arange(X.size) == 9, -1, 1)[:, None].astype("f4")
    result = gr.demultiple(signs * g.data, g.t, X)
    assert result.bad_traces == (9,) and not clean.bad_traces
    assert "reversed polarity" in result.notes[0] and "number 10" in result.notes[0]
    assert not result.multiples[9].any()
    assert decibels(*(np.delete(one.multiples, 9, 0) for one in (clean, result))) > 15


def test_a_reversed_channel_is_found_among_aliased_ones():
    g = marine_gather(450, 100 + 60.0 * np.arange(40), 751, seed=3)
    g.data[17] *= -1
    assert gr.stages.prepare(g.data, g.t, g.offsets).bad_traces == (17,)


def test_clipped_multiples_do_not_stay_behind():
    t = 0.001 * np.arange(1500)
    events = (0.4, 1500, 0.3), (0.7, 1900, 0.2), (1.0, 2200, 0.2), (0.8, 1500, -1)
    data = sum(size * ricker(t, np.hypot(t0, X[:20] / v), 14) for t0, v, size in events)
    result = gr.demultiple(data.clip(-0.8, 0.8), t, X[:20])
    assert "clipped" in result.notes[0] and not result.bad_traces
    assert abs(result.primaries).max() < 0.6


def test_a_direct_wave_that_silence_follows_is_no_sea_floor():
    t, x = 0.008 * np.arange(300), 25.0 * np.arange(48)
    events = (1.2, 1500, 1), (1.4, 1520, 0.3), (1.7, 1560, 0.3)
    data = sum(size * ricker(t, 0.06 + np.hypot(t0, x / v), 15) for t0, v, size in events)
    result = gr.demultiple(data + 0.25 * ricker(t, 0.06 + x / 1500, 15), t, x)
    assert result.sea_floor == pytest.approx(1.24, abs=0.05) and result.removed < 0.01


def test_refractions_do_not_lead_the_trend():
    g = marine_gather(120, 100 + 25.0 * np.arange(80), 500, seed=1)
    x = g.offsets
    heads = sum(ricker(g.t, np.hypot(0.42 + 0.05 * n, x / 4300), 25) for n in range(4))
    result = gr.demultiple(g.data + 0.2 * abs(g.data).max() * heads, g.t, x)
    assert np.interp(0.5, *result.velocity) < 1.15 * np.interp(0.5, *g.velocity)
    assert "refractions" in " ".join(result.notes)


def test_a_flattened_event_too_bright_for_its_parents_stays():
    g = marine_gather(400, X, 700, seed=3, thin_beds=True, noise=0.1)
    flat = gr.nmo(g.data, g.t, X, g.velocity)
    bright = 0.5 * abs(flat).max() * ricker(g.t, 1.4 + 0.15 * (X / X.max()) ** 2) * (flat != 0)
    found = [
        gr.demultiple(flat + bright, g.t, X, kind="parabolic", moveout_only=only)
        for only in (False, True)
    ]
    taken = [(one.multiples * bright).sum() / (bright**2).sum() for one in found]
    assert taken[0] < 0.3 and taken[1] > 0.7
    assert "too bright" in " ".join(found[0].doubts)


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_what_is_left_of_the_multiples_is_told(share):
    g = marine_gather(500, 2 * X, 700, seed=3, thin_beds=True, noise=0.1)
    gathers = gr.stages.prepare(g.data, g.t, g.offsets)
    verdict = gr.stages.check(gathers, share * (g.data - g.primaries), gr.stages.analyse(gathers))
    assert verdict.left == pytest.approx((1 - share) ** 2, abs=0.1)
    assert ("--srme" in " ".join(verdict.notes)) == (share == 0)


def test_a_shot_over_dip_that_the_curves_hardly_fit_is_in_doubt():
    t, x = 0.004 * np.arange(600), 100 + 25.0 * np.arange(80)
    rng = np.random.default_rng(0)
    data = 2 * ricker(t, np.hypot(0.2, x / 1500))
    for t0 in np.arange(0.4, 2.2, 0.07):
        apex, velocity = rng.uniform(-900, 2500), 1500 + 400 * t0
        data += rng.normal(0, 0.5) * ricker(t, np.hypot(t0, (x - apex) / velocity))
    result = gr.demultiple(data, t, x)
    assert result.misfit > 0.25 and result.doubts and result.removed < 0.05
