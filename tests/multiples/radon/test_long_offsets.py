"""The default on long spreads, against reflections with exact arrival times in VTI beds."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from helpers import error

import gpu_radon as gr
from gpu_radon.operators.banded import BandedRadon, band_centres
from gpu_radon.synthetic import decibels, events

T = 0.012 * np.arange(500)
X = 100 + 125.0 * np.arange(64)
WATER = 1.2  # s
BED = 0.2  # s
SPEEDS = np.r_[1500, 1700 + 80 * np.arange(22)]
SPANS = np.r_[WATER, np.full(22, BED)]
TIMES = SPANS.cumsum()
RMS = np.sqrt((SPEEDS**2 * SPANS).cumsum() / TIMES)
CHECKED = np.array([3.0, 3.6, 4.2])  # times at which the far offsets tell η
SEEN = (T > 2 * WATER - 0.2) & (X[:, None] / 1450 < T)


def arrivals(spans, eta):
    """Where τ(p) + p x is stationary, for a path that spends these times in the first layers."""
    speeds = SPEEDS[: spans.size, None]
    etas = np.where(speeds > 1500, eta, 0)
    p = np.sin(np.linspace(0, 1.57, 400)) / (speeds * np.sqrt(1 + 2 * etas)).max()
    squares = (speeds * p) ** 2
    tau = spans @ np.sqrt(1 - squares / (1 - 2 * etas * squares))
    return (tau + p * X[:, None]).max(axis=1)


@dataclass
class Gather:
    primaries: np.ndarray
    data: np.ndarray

    def score(self, result):
        return decibels(self.primaries[SEEN], result.primaries[SEEN])


@cache
def gather(eta):
    """Primaries, and as strong a peg-leg of each."""
    sizes = np.r_[2, np.random.default_rng(0).choice([-1, -0.7, 0.7, 1], 22)][:, None]

    def record(bounces):
        paths = [np.r_[bounces * WATER, SPANS[1:n]] for n in range(1, SPANS.size + 1)]
        return events(T, [arrivals(path, eta) for path in paths], sizes + 0 * X, frequency=11)

    primaries = record(1)
    return Gather(primaries.astype("f4"), (primaries - record(2)).astype("f4"))


@cache
def unpicked(eta):
    return gr.demultiple(gather(eta).data, T, X, backend="numba")


def effective_eta(eta):
    """Of layering and anisotropy together, from the fourth moment of the velocities."""
    moments = (SPEEDS**4 * (1 + 8 * eta * (SPEEDS > 1500)) * SPANS).cumsum() / TIMES
    return np.interp(CHECKED, TIMES, (moments / RMS**4 - 1) / 8)


@pytest.mark.parametrize("eta", [0, 0.15])
def test_eta_and_the_nmo_velocity_are_found_and_the_multiples_go(eta):
    result = unpicked(eta)
    np.testing.assert_allclose(np.interp(CHECKED, *result.eta), effective_eta(eta), atol=0.05)
    found = np.interp(CHECKED, *result.nmo_velocity)
    np.testing.assert_allclose(found, np.interp(CHECKED, TIMES, RMS), rtol=0.02)
    assert gather(eta).score(result) > 17 and not result.doubts


def test_primaries_alone_are_left_alone():
    g = gather(0.15)
    assert g.score(gr.demultiple(g.primaries, T, X, backend="numba")) > 25


def test_short_spread_picks_in_feet_agree_with_the_gather():
    g = gather(0.15)
    result = gr.demultiple(g.data, T, -X / 0.3048, (TIMES, RMS / 0.3048), backend="numba")
    assert g.score(result) == pytest.approx(g.score(unpicked(0.15)), abs=1) and not result.notes


def test_the_guard_saves_bent_primaries_from_fast_picks():
    g = gather(0.15)
    with pytest.warns(gr.DoubtWarning, match="would have taken primaries"):
        result = gr.demultiple(g.data, T, X, (TIMES, 1.2 * RMS), refine=False, backend="numba")
    assert (result.velocity[1] == 1.2 * RMS).all() and g.score(result) > 8


def test_the_result_predicts_along_its_bent_curves():
    result = unpicked(0.15)
    assert error(result.predict()[SEEN], gather(0.15).data[SEEN]) < 0.15


def test_long_spreads_are_grouped_and_a_short_one_among_them_is_not_bent():
    g = gather(0.15)
    data = np.array([g.data] * 4 + [g.data * (X < 3000)[:, None]])
    gathers = gr.stages.prepare(data, T, X, backend="numba")
    trends = gr.stages.analyse(gathers)
    panel = gr.stages.fit(gathers, trends)
    assert [part.members.tolist() for part in panel.parts] == [[0, 1, 2, 3], [4]]
    *long, short = gr.demultiple(data, T, X, backend="numba")
    assert short.eta is None and short.nmo_velocity is None
    assert all(g.score(one) > g.score(unpicked(0.15)) - 1.5 for one in long)


@pytest.mark.only_on("cuda-sim")
def test_the_device_finds_the_same_eta(sim):
    trend = gr.stages.analyse(gr.stages.prepare(gather(0.15).data, T, X, backend="cuda"))
    np.testing.assert_allclose(trend.eta[1], unpicked(0.15).eta[1], atol=0.01)


def test_bands_are_the_exact_curves_at_their_centres(backend):
    t, x, v = T[20:65], X[None, :9], np.array([[1500.0, 2000]])
    etas = np.array([[[0, 0, 0], [0.1, 0.2, 0.3]]])
    straight = (x[0] / v[0, :, None, None]) ** 2
    hyperbolas = band_centres(t, 3)[:, None] ** 2 + straight
    moveouts = straight - 2 * etas[0, ..., None] * straight**2 / (
        hyperbolas + 2 * etas[0, ..., None] * straight
    )
    bent = BandedRadon(t, moveouts[None, None], True, "float32", backend.name)
    exact = gr.NonHyperbolicRadon(t, x, v, etas.repeat(15, axis=2), backend="numpy")
    centres = np.isclose(t[:, None], band_centres(t, 3)).any(axis=1)
    model = (centres * np.ones(bent.dims)).astype("f4")
    assert (
        model.sum() == 6
        and error(backend.get(bent @ backend.put(model)), exact @ model.ravel()) < 1e-4
    )
