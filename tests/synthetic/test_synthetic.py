"""The modelled gathers, held against physics."""

import itertools

import numpy as np
import pytest
from scipy import linalg, signal

import gpu_radon as gr
from gpu_radon.synthetic import decibels, marine_gather
from gpu_radon.synthetic.earth import Earth, thick_earth
from gpu_radon.synthetic.rays import trace_rays
from gpu_radon.synthetic.waves import sum_plane_waves

T = 0.004 * np.arange(500)
OFFSETS = 100 + 100.0 * np.arange(12)
FIELD = {"thin_beds": True, "pulse": "air-gun", "ghosts": (6, 8), "raw": True}
SEA_FLOOR = (1.8 * 1700 - 1500) / (1.8 * 1700 + 1500)


def half_space(offsets, pulse="ricker", ghosts=None, line_source=False):
    """300 m of water, 0.4 s, over nothing but sediment."""
    earth = Earth(np.array([0.4, 1, 9]), np.array([1500.0, 1700, 1700]), np.array([1, 1.8, 1.8]))
    return sum_plane_waves(earth, T, np.array(offsets, float), line_source, pulse, ghosts, False)


def likeness(a, b):
    return np.sum(a * b) / np.linalg.norm(a) / np.linalg.norm(b)


@pytest.mark.parametrize(("line_source", "spreading"), [(False, 1), (True, 0.5)])
def test_water_multiples_alternate_at_the_water_s_period(line_source, spreading):
    (trace,), (primary,) = half_space([0], line_source=line_source)
    order = np.arange(1, 5)
    expected = (-SEA_FLOOR) ** (order - 1) / order**spreading
    np.testing.assert_allclose(trace[100 * order] / trace[100], expected, rtol=0.02)
    assert primary.argmax() == 100 and abs(primary[150:]).max() < 1e-3 * primary.max()


def test_the_direct_wave_and_the_sea_floor_arrive_on_time():
    x = np.array([0, -300, 480, 600])
    g = marine_gather(600, x, 300, thin_beds=True, raw=True)
    early = g.t < 0.6
    np.testing.assert_allclose(g.t[g.primaries[:, early].argmax(axis=1)], abs(x) / 1500, atol=0.009)
    arrivals = g.t[~early][g.primaries[:, ~early].argmax(axis=1)]
    np.testing.assert_allclose(arrivals, np.hypot(1200, x) / 1500, atol=0.003)
    np.testing.assert_allclose(g.data[:, g.t < 1.19], g.primaries[:, g.t < 1.19], atol=1e-4)


@pytest.mark.parametrize("line_source", [False, True])
def test_plane_waves_agree_with_rays_traced_one_by_one(line_source):
    earth, x = thick_earth(np.random.default_rng(1), 1, 300, T[-1]), np.arange(0, 401, 50.0)
    rays = trace_rays(earth, T, x, line_source)
    waves = sum_plane_waves(earth, T, x, line_source, "ricker", None, False)
    scale = rays[1][0, 100] / waves[1][0, 100]
    below = T > 0.55
    assert decibels(rays[1][:, below], scale * waves[1][:, below]) > 20
    assert decibels(rays[0] - rays[1], scale * (waves[0] - waves[1])) > 20


def test_anisotropic_beds_follow_their_dispersion_relation():
    """The arrival is where τ(p) + p x is stationary, and both modellers give it one strength."""
    speeds, densities = np.array([1500.0, 1700, 1700, 1700]), np.array([1, 1.8, 2.2, 2.2])
    earth, x = Earth(np.array([0.2, 0.8, 3, 9]), speeds, densities, 0.2), np.array([0.0, 900, 1500])
    p = np.linspace(0, 0.999 / 1700 / 1.4**0.5, 2000)
    u = (1700 * p) ** 2
    tau = 0.2 * np.sqrt(1 - (1500 * p) ** 2) + 0.8 * np.sqrt(1 - u / (1 - 0.4 * u))
    expected = (tau + p * x[:, None]).max(axis=1)
    assert np.hypot(1, x[-1] / earth.rms[1]) - expected[-1] > 0.03
    near = abs(T - expected[:, None]) < 0.06
    rays = trace_rays(earth, T, x, False)[1] * near
    waves = sum_plane_waves(earth, T, x, False, "ricker", None, False)[1] * near
    for primaries in rays, waves:
        np.testing.assert_allclose(T[primaries.argmax(axis=1)], expected, atol=0.003)
    assert decibels(rays / rays.max(), waves / waves.max()) > 20


@pytest.mark.parametrize("ghosts", [(20, 5), (5, 20)])
@pytest.mark.parametrize("offset", [0, 450])
def test_a_ghost_s_notch_rises_with_the_angle(ghosts, offset):
    plain, ghosted = (np.fft.rfft(half_space([offset], ghosts=g)[1][0]) for g in (None, ghosts))
    f = np.fft.rfftfreq(T.size, 0.004)
    band = (f > 15) & (f < 60)
    ratio = abs(ghosted[band] / plain[band])
    cosine = 600 / np.hypot(600, offset)
    assert f[band][ratio.argmin()] == pytest.approx(1500 / (2 * 20 * cosine), abs=0.6)
    assert ratio.min() < 0.05 * ratio.max()


def test_the_air_gun_is_causal_minimum_phase_and_has_a_bubble():
    trace = half_space([0], "air-gun")[1][0]
    pulse = trace[100:]
    assert abs(trace[:99]).max() < 2e-3 * abs(pulse).max()
    echoes = np.correlate(pulse, pulse, "full")[pulse.size - 1 :]
    assert 0.1 < T[20 + echoes[20:].argmax()] < 0.13
    # Of all pulses with one autocorrelation, spiking deconvolution spikes the minimum-phase one.
    echoes[0] *= 1 + 1e-6
    spiked = np.convolve(pulse, linalg.solve_toeplitz(echoes[:100], np.eye(100)[0]))
    assert (spiked[:8] ** 2).sum() > 0.9 * (spiked**2).sum()


@pytest.mark.parametrize("depth", [80, 700])
@pytest.mark.parametrize("options", [FIELD, {"thin_beds": True, "raw": True}])
def test_nothing_wraps_round_in_time_or_offset(depth, options):
    x = np.r_[0, OFFSETS]
    short = marine_gather(depth, x, 400, **options).data
    long = marine_gather(depth, np.r_[x, 3000], 800, **options).data[:-1, :400]
    assert decibels(long[:, 300:], short[:, 300:]) > 35
    too_early = T[:400] < x[:, None] / 2200 - 0.06
    assert abs(short[too_early]).max() < 0.01 * short[:, 300:].std()


def test_thin_beds_overlap_everywhere_and_multiples_stay_bounded():
    g = marine_gather(80, [100, 500, 1000], 1751, **FIELD)
    primaries, multiples = (
        (a * g.t)[:, 251:].reshape(3, 15, 100).std(axis=(0, 2))
        for a in (g.primaries, g.data - g.primaries)
    )
    assert primaries.min() > 0.15 * primaries.max()
    assert 0.3 < (multiples / primaries).min() < (multiples / primaries).max() < 8


@pytest.mark.parametrize("pulse", ["ricker", "air-gun"])
def test_the_picks_flatten_the_primaries(pulse):
    g = marine_gather(300, OFFSETS, 500, thin_beds=True, pulse=pulse)
    times, velocities = g.velocity
    assert times.size == 12 and velocities[0] == 1500
    envelope = abs(signal.hilbert(g.primaries[0]))
    assert g.t[envelope.argmax()] == pytest.approx(np.hypot(times[0], 100 / 1500), abs=0.005)
    factors = np.linspace(0.95, 1.05, 21)
    flat = [gr.nmo(g.primaries, g.t, g.offsets, (times, f * velocities)) for f in factors]
    power = [(gather[:, 150:].sum(axis=0) ** 2).sum() for gather in flat]
    assert factors[np.argmax(power)] == pytest.approx(1, abs=0.011)


def test_a_slope_keeps_its_beds_but_not_its_noise():
    def trace(depth, **options):
        return marine_gather(depth, [0], 400, thin_beds=True, **options).primaries[0]

    below = trace(300)[130:390]
    assert likeness(below, trace(306)[132:392]) > 0.999
    assert abs(likeness(below, trace(306, seed=1)[132:392])) < 0.4
    assert abs(likeness(*(trace(depth, noise=1) - trace(depth) for depth in (300, 306)))) < 0.4


def test_raw_noise_is_steady_and_set_by_the_late_primaries():
    clean, noisy = (marine_gather(300, None, 500, noise=n, **FIELD) for n in (0, 0.5))
    hiss = noisy.data - clean.data
    np.testing.assert_allclose(noisy.primaries - clean.primaries, hiss, atol=1e-6)
    assert hiss[:, :100].std() == pytest.approx(hiss[:, 400:].std(), rel=0.15)
    assert hiss.std() == pytest.approx(0.5 * clean.primaries[:, 400:].std(), rel=0.02)


def test_a_raw_gather_scores_as_if_gained_and_muted():
    raw, gained = (marine_gather(300, None, 600, **FIELD | {"raw": r}) for r in (True, False))
    assert raw.score(raw.data) == pytest.approx(gained.score(gained.data), abs=0.5)
    no_first_breaks = raw.data * (raw.t > raw.offsets[:, None] / 1700)
    assert raw.score(no_first_breaks) == raw.score(raw.data)


@pytest.mark.parametrize("chosen", list(itertools.product([False, True], repeat=5)))
def test_options_combine(chosen):
    options = dict(itertools.compress((FIELD | {"line_source": True}).items(), chosen))
    g = marine_gather(240, [0, 100, 200], 220, noise=0.1, **options)
    multiples = g.data - g.primaries
    assert g.data.shape == (3, 220) and g.data.dtype == np.float32
    assert abs(multiples[:, g.t < 0.57]).max() < 0.01 * abs(multiples).max()
    assert -15 < g.score(g.data) < 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"water_depth": 0}, "positive depth"),
        ({"water_depth": 1500, "samples": 400}, "at least 502"),
        ({"offsets": []}, "one a trace"),
        ({"offsets": [0, np.nan]}, "finite"),
        ({"offsets": [9000], "samples": 300}, "mute covers"),
        ({"noise": -1}, "from 0 up"),
        ({"eta": -0.1}, "from 0 to 0.5"),
        ({"pulse": "airgun"}, "'air-gun'"),
        ({"ghosts": 6}, "source depth, receiver depth"),
        ({"ghosts": (6, 600)}, "at most 250"),
    ],
)
def test_bad_options_are_refused_with_the_cure(options, message):
    with pytest.raises(gr.InputError, match=message):
        marine_gather(**options)
