import numpy as np
import pytest
from scipy.special import hankel2

import gpu_radon as gr
from gpu_radon.multiples.water_layer.extrapolation import RoundTrip, trace_rays
from gpu_radon.synthetic import decibels, marine_gather, ricker

T = 0.004 * np.arange(260)
X = 12.5 * np.arange(-36, 37)


def line_source(distances):
    """The exact 2-D wavefield at these distances from a line source in water."""
    omega = 2 * np.pi * np.fft.rfftfreq(1024, 0.004)[1:]
    pulse = np.fft.rfft(ricker(np.fft.fftfreq(1024) * 4.096, 22))[1:]
    spectra = pulse * hankel2(0, omega * np.asarray(distances)[:, None] / 1500)
    return np.fft.irfft(np.pad(spectra, ((0, 0), (1, 0))))[:, : T.size].astype("f4")


def image_distances(order, slope, depth=150.0):
    """From the receivers to the source's image after `order` bounces off a plane sea floor."""
    normal, image = np.array([-slope, 1]) / np.hypot(slope, 1), np.zeros(2)
    for _ in range(order):
        image = image * [1, -1]
        image = image - 2 * ((image - [0, depth]) @ normal) * normal
    return np.hypot(X - image[0], image[1])


@pytest.mark.parametrize("slope", [0, 0.06])
def test_a_round_trip_moves_the_source_to_its_next_image(backend, slope):
    primary, multiple = (line_source(image_distances(n, slope)) for n in (1, 2))
    ends = np.array([-2000.0, 2000])
    trip = RoundTrip(backend.put(primary), T, X, (ends, 150 + slope * ends), 1500, 1 / 22)
    predicted = backend.get(trip.direct(backend.put(primary), np.ones((1, 73, 73))))[0, 0]
    assert decibels(multiple[16:-16], predicted[16:-16]) > 20


@pytest.mark.slow
def test_stationary_phase_finds_the_same_multiple(backend):
    step = 6 if backend.name == "numpy" else 3  # aliased either way; the reference is slow
    x, primary, multiple = X[::step], *(line_source(image_distances(n, 0)[::step]) for n in (1, 2))
    data = backend.put(primary[:, :180])
    trip = RoundTrip(data, T[:180], x, (x, 150 + 0 * x), 1500, 1 / 22)
    ones, inner = np.ones((x.size, x.size)), np.abs(x) < 250
    found = backend.get(trip.stationary(data, ones, backend.name))
    aliased = backend.get(trip.direct(data, ones[None]))[0, 0]
    scores = [decibels(multiple[inner, :180], a[inner]) for a in (found, aliased)]
    assert scores[0] > max(scores[1], 2), scores


def test_rays_obey_the_law_of_reflection():
    ends = np.array([-2000.0, 2000])
    rays = trace_rays(X, np.zeros(1), (ends, 150 + 0.06 * ends))
    np.testing.assert_allclose(rays.length[:, 0], image_distances(1, 0.06), atol=0.01)


@pytest.mark.parametrize("matching", ["curvelet", "least-squares"])
def test_a_split_spread(backend, matching):
    shot = marine_gather(150, X, 260, seed=1, line_source=True)
    options = {"matching": matching, "backend": backend.name}
    result = gr.demultiple_water_layer(backend.put(shot.data), T, X, depth=150.0, **options)
    assert shot.score(backend.get(result.primaries)) > shot.score(shot.data) + 12


def test_a_coarse_shuffled_one_sided_spread_with_a_gap():
    x = -np.random.default_rng(0).permutation(100 + 25.0 * np.arange(40))
    shot = marine_gather(300, x, 450, seed=1, line_source=True)
    result = gr.demultiple_water_layer(shot.data, shot.t, x, 300)
    assert shot.score(result.primaries) > shot.score(shot.data) + 13


@pytest.mark.parametrize(("seed", "least"), [(17, 20), (24, 32), (35, 32)])
def test_primaries_beside_multiples_steer_neither_the_floor_nor_the_filter(seed, least):
    shot = marine_gather(250, 25.0 * np.arange(-40, 41), 400, seed=seed, line_source=True)
    result = gr.demultiple_water_layer(shot.data, shot.t, shot.offsets, 250)
    assert shot.score(result.primaries) > least


def test_a_dipping_sea_floor_needs_its_depths():
    waves = [-((-0.35) ** n) * line_source(image_distances(n, 0.06)) for n in range(1, 6)]
    flat, dipping = (
        decibels(sum(waves[1:]), gr.demultiple_water_layer(sum(waves), T, X, depth).multiples)
        for depth in (150, 150 + 0.06 * X)
    )
    assert dipping > max(flat + 5, 14)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"depth": -3}, "positive"),
        ({"depth": [100, 200]}, "one number per trace"),
        ({"depth": 5000}, "unit of the offsets"),
        ({"summation": "guess"}, "choose one of"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(gr.InputError, match=message):
        gr.demultiple_water_layer(np.ones((73, 260)), T, X, **{"depth": 150} | change)
