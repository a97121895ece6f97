"""Slow energy is removed only if it repeats an earlier event, and the verdict says how it went."""

import warnings
from functools import cache

import numpy as np
import pytest
from helpers import cli, read_all
from scipy import ndimage, signal

import gpu_radon as gr
from gpu_radon.synthetic import decibels, events, marine_gather

FIELD = {"thin_beds": True, "pulse": "air-gun", "ghosts": (6, 8)}
X = 100 + 60.0 * np.arange(44)
pytestmark = pytest.mark.filterwarnings("ignore::gpu_radon.DoubtWarning")


@cache
def layered():
    return marine_gather(450, X, 750, seed=3, raw=True, **FIELD)


@cache
def slow_primaries():
    """As from fault planes: many events behind the trend, with bent moveout and no parent."""
    g, rng = layered(), np.random.default_rng(0)
    tau = rng.uniform(1.25, 2.6, (40, 1))
    velocity = np.interp(tau, *g.velocity) * rng.uniform(0.9, 0.96, tau.shape)
    bends = rng.normal(0, 0.008, tau.shape) * np.sin(X / rng.uniform(200, 500, tau.shape))
    found = events(g.t, np.hypot(tau, X / velocity) + bends, rng.normal(size=tau.shape) / tau**2)
    late = g.t > 1.2
    return (found * 1.5 * g.primaries[:16, late].std() / found[:16, late].std()).astype("f4")


def test_over_layers_the_multiples_have_parents_and_all_go():
    g = layered()
    result, plain = (gr.demultiple(g.data, g.t, X, moveout_only=only) for only in (False, True))
    assert result.supported > 0.95 and result.stack_loss < 0.05 and not result.notes
    assert g.score(result.primaries) > max(g.score(plain.primaries) - 0.2, 12)
    assert plain.supported is None


def test_slow_primaries_without_parents_stay_and_are_a_doubt(backend):
    g = layered()
    data = backend.put(g.primaries + slow_primaries())
    with pytest.warns(gr.DoubtWarning, match="repeats no earlier event, as over structure"):
        result = gr.demultiple(data, g.t, X, backend=backend.name)
    plain = gr.demultiple(backend.get(data), g.t, X, moveout_only=True, backend="numba")
    lost, all_slow = ((a**2).sum() for a in (backend.get(result.multiples), plain.multiples))
    assert lost < 0.2 * all_slow and all_slow > 0.2 * (slow_primaries() ** 2).sum()


@pytest.mark.parametrize("power", [0, 2])
def test_among_slow_primaries_the_multiples_still_go_under_any_gain(power):
    g = layered()
    gain = np.maximum(g.t, 0.1) ** power
    scores = [
        g.score(gr.demultiple(data, g.t, X, moveout_only=only).primaries / gain - slow_primaries())
        for data in [(g.data + slow_primaries()) * gain]
        for only in (False, True)
    ]
    assert scores[0] > g.score(g.data) + 2.5 and scores[0] > scores[1]


def test_a_hard_layer_below_the_sea_floor_is_a_generator_too():
    g = marine_gather(450, X, 900, seed=3, raw=True, **FIELD)
    hard = [np.hypot(n * 1.15, X / np.interp(1.15, *g.velocity)) for n in (1, 2)]
    size = 0.7 * np.abs(g.data[0, g.t > 0.5]).max()
    top, twice = (size * events(g.t, time) for time in hard)
    result = gr.demultiple(g.data + top - 0.2 * twice, g.t, X)
    assert (
        abs((result.primaries - g.primaries - top).ravel() @ twice.ravel())
        < 0.05 * (twice**2).sum()
    )


@pytest.mark.parametrize("noise", [0, 0.06])
def test_a_textbook_gather_goes_by_moveout_and_says_so(noise):
    t = 0.004 * np.arange(700)
    tau, velocity = (
        np.array([[0.5], [1.1], [1.7], [2.3]]),
        np.array([[1500], [1900], [2300], [2700]]),
    )
    hiss = events(t, t[:, None] + 0 * X, np.random.default_rng(0).normal(size=(t.size, X.size)))
    hiss *= noise / hiss.std()
    primaries = events(t, np.hypot(tau, X / velocity)) + hiss
    data = primaries + events(t, np.hypot([[1.38], [1.92]], X / [[1650], [1520]]), 0.8)
    result, plain = (gr.demultiple(data, t, X, moveout_only=only) for only in (False, True))
    assert decibels(primaries, result.primaries) > decibels(primaries, plain.primaries) - 0.5 > 12
    assert "moveout alone" in result.notes[-1] and not result.doubts


def test_a_given_mute_is_obeyed_whatever_the_evidence():
    g = layered()
    data, mute = g.primaries + slow_primaries(), gr.VelocityMute(97, 99)
    result = gr.demultiple(data, g.t, X, g.velocity, mute=mute)
    assert (result.multiples**2).sum() > 0.3 * (slow_primaries() ** 2).sum()
    with pytest.raises(gr.InputError, match="leave out moveout_only"):
        gr.demultiple(data, g.t, X, mute=mute, moveout_only=True)


def test_the_stack_loss_is_that_of_the_primaries():
    g = layered()
    half = gr.demultiple(g.primaries, g.t, X)
    half = gr.demultiple(g.primaries, g.t, X, mute=np.full(half.mute.shape, 0.5))
    assert half.stack_loss == pytest.approx(0.5, abs=0.05)


def test_a_cmp_with_only_far_offsets_keeps_its_wide_angle_primaries():
    g = layered()
    for first in 22, 28, 32:
        result = gr.demultiple(g.data[first:], g.t, X[first:], g.velocity)
        errors = [
            ((g.t * (a - g.primaries[first:])) ** 2).sum()
            for a in (result.primaries, g.data[first:])
        ]
        assert errors[0] < 1.05 * errors[1]


def test_noise_is_left_alone_by_the_command_as_in_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noise = np.random.default_rng(0).standard_normal((X.size, 400))
    noise, t = ndimage.gaussian_filter1d(noise, 1.5, order=2).astype("f4"), 0.004 * np.arange(400)
    gr.synthetic.write_segy("in.sgy", [gr.synthetic.Synthetic(noise, noise, t, X, None)])
    assert "no event was found" in cli("demultiple", "in.sgy", "out.sgy")
    assert np.array_equal(read_all("out.sgy")[0].data, noise)
    assert not gr.demultiple(noise, t, X).multiples.any()
    assert "could not be checked" in gr.demultiple(noise, t, X, 2000).doubts[0]


def test_a_mute_through_loud_multiples_that_a_filter_has_smeared_stays_quiet():
    g = marine_gather(200, X, 750, seed=3, raw=True, **FIELD)
    muted = g.t < 1.25 + X[:, None] / 1300
    band = signal.butter(4, (3, 60), "bandpass", fs=250, output="sos")
    data = signal.sosfiltfilt(band, g.data * ~muted).astype("f4")
    result = gr.demultiple(data, g.t, X, g.velocity)
    assert (result.primaries[muted] ** 2).sum() < 2.2 * (data[muted] ** 2).sum()
    assert result.removed > 0.05


def test_our_own_picks_are_never_called_given(line):
    gathers = [*line[:6], marine_gather(520, line[0].offsets, 400, seed=5), *line[7:]]
    gr.synthetic.write_segy("odd.sgy", gathers)
    assert "the picks" in cli("demultiple", "odd.sgy", "told.sgy", "--velocity", "v.csv")
    assert "the picks" not in cli("demultiple", "odd.sgy", "out.sgy")


@pytest.mark.parametrize("error", [1, 1.04])
def test_the_primaries_of_flattened_gathers_are_followed(error):
    g = marine_gather(600, X, 750, seed=3, **FIELD)
    fast = g.velocity[0], error * g.velocity[1]
    data, truth = (gr.nmo(a, g.t, X, fast) for a in (g.data, g.primaries))
    late = g.t > 1.5
    with warnings.catch_warnings(action="error", category=gr.DoubtWarning):
        result = gr.demultiple(data, g.t, X, kind="parabolic")
    assert decibels(truth[:, late], result.primaries[:, late]) > 12
    assert "moveout alone" in result.notes[0] and result.supported is None


def stacked(line, traces):
    """The CMPs with fold enough to be processed, at their true velocities and under a gain of t."""
    cdps = np.flatnonzero(np.bincount(line.cdps) >= 6)
    flat = [
        gr.nmo(traces[line.cdps == cdp], line.t, g.offsets, g.velocity)
        for cdp, g in zip(cdps, map(line.cmp, cdps), strict=True)
    ]
    return line.t * np.array([gr.stack(gather) for gather in flat])


@pytest.mark.slow
def test_over_faults_the_command_spares_the_stack_and_recommends_prediction(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = gr.synthetic.marine_line(250, 40, 40, 400, seed=1, faults=True)
    line.write_segy("in.sgy")
    summaries = [
        gr.demultiple_file("in.sgy", f"{only}.sgy", moveout_only=only) for only in (False, True)
    ]
    found = [
        np.concatenate([s.data for s in read_all(f"{only}.sgy", key="fldr")])
        for only in (False, True)
    ]
    careful, plain = (decibels(line.t * line.primaries, line.t * one) for one in found)
    assert careful > decibels(line.t * line.primaries, line.t * line.data)
    assert "--srme" in summaries[0].notes[0] and not summaries[1].supported
    assert plain < careful + 1
    truth, before, spared, muted = (stacked(line, a) for a in (line.primaries, line.data, *found))
    assert decibels(truth, spared) > max(decibels(truth, before), decibels(truth, muted))
