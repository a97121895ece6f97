"""Demultiple with no picks, and with true amplitudes."""

from pathlib import Path

import numpy as np
import pytest
from helpers import DEMULTIPLE, cli, read_all

import gpu_radon as gr
from gpu_radon.synthetic import decibels, events, marine_gather
from gpu_radon.velocity.bending import _Trials
from gpu_radon.velocity.evidence import Grid
from gpu_radon.velocity.prior import WaterLayer
from gpu_radon.velocity.scoring import Search


@pytest.mark.parametrize(("depth", "seed", "noise"), [(400, 11, 0), (700, 12, 0.3), (1000, 13, 0)])
def test_automatic_picks_do_as_well_as_true_ones(depth, seed, noise):
    g = marine_gather(depth, seed=seed, noise=noise)
    found, told = (gr.demultiple(g.data, g.t, g.offsets, v) for v in (None, g.velocity))
    times, speeds = found.velocity
    assert times[0] == pytest.approx(depth / 750, abs=0.05) and times[-1] > 3
    np.testing.assert_allclose(speeds, np.interp(times, *g.velocity), rtol=0.06)
    assert g.score(found.primaries) > g.score(told.primaries) - 1.5
    untouched = gr.demultiple(g.primaries, g.t, g.offsets).primaries
    assert decibels(g.primaries, untouched) > (17 if noise else 25)


def test_picking_on_every_back_end_and_in_feet(backend, marine):
    data, feet = backend.put(marine.data), marine.offsets / 0.3048
    result = gr.demultiple(data, marine.t, feet, backend=backend.name)
    assert marine.score(result.primaries) > 11
    assert result.velocity[1][0] * 0.3048 == pytest.approx(1500, rel=0.04)


def test_without_evidence_less_is_removed_and_the_result_says_so():
    t, x = 0.004 * np.arange(750), 50.0 * np.arange(40)
    orders = np.arange(1, 5)[:, None]
    data = events(t, np.hypot(0.7 * orders, x / 1500), (-0.5) ** orders)
    result = gr.demultiple(data, t, x)
    assert result.velocity[1].max() < 2000
    # The first multiple peaks at 1.4 s; removal fades in just before its onset.
    assert not result.multiples[:, t < 1.2].any()
    assert decibels(data[:, t < 1.3], result.primaries[:, t < 1.3]) > 80
    assert "no event" in gr.demultiple(0 * data, t, x).notes[0]
    flat = events(t, 0.7 * orders + 0 * x)
    result = gr.demultiple(flat, t, x)
    assert decibels(flat, result.primaries) > 20 and "after NMO" in result.notes[-1]


def test_the_command_writes_picks_that_can_be_passed_back(line):
    assert "out.sgy.velocity.csv" in cli(*DEMULTIPLE[:3], "--qc", "qc", "--qc-at", 5)
    assert min(g.score(o.data) for g, o in zip(line, read_all("out.sgy"), strict=True)) > 10
    cli("demultiple", "in.sgy", "again.sgy", "--velocity", "out.sgy.velocity.csv")
    assert Path("again.sgy").read_bytes() == Path("out.sgy").read_bytes()
    Path("out.sgy").unlink()
    assert "velocity.csv exists" in cli(*DEMULTIPLE[:3], status=1)  # it may have been edited


def test_allowing_for_the_mutes_taper():
    g = marine_gather(350, 100 + 50.0 * np.arange(40), 600, seed=5)
    plain, told, clean = (
        gr.demultiple(g.data, g.t, g.offsets, g.velocity, **options)
        for options in ({}, {"taper": 0.08}, {"preset": "clean"})
    )
    assert clean.taper == pytest.approx(0.08, rel=0.2)
    assert min(g.score(told.primaries), g.score(clean.primaries)) > g.score(plain.primaries) + 4


def test_a_taper_and_avo_on_every_back_end(backend):
    g = marine_gather(200, 40 + 50.0 * np.arange(12), 170, seed=2)
    given = g.t, g.offsets, g.velocity
    other = "numpy" if backend.name == "numba" else "numba"
    expected = gr.demultiple(g.data, *given, avo=True, taper=0.08, backend=other)
    found = gr.demultiple(backend.put(g.data), *given, avo=True, taper=0.08, backend=backend.name)
    assert found.model.shape == (3, *found.mute.shape)
    assert decibels(expected.multiples, found.multiples) > 20


@pytest.mark.parametrize("seed", [10, 11])
def test_intercept_and_gradient_survive_a_polarity_reversal(seed):
    rng, t, x = np.random.default_rng(seed), 0.004 * np.arange(751), 50 + 40.0 * np.arange(60)
    tau, velocity, u = np.linspace(0.8, 2.4, 5)[:, None], ([0, 3], [1700, 2900]), (x / x.max()) ** 2
    intercepts = rng.choice([-1, 1], (5, 1)) * rng.uniform(0.4, 1, (5, 1))
    gradients = -intercepts * rng.uniform(1.5, 3, (5, 1))
    arrivals = np.hypot(tau, x / np.interp(tau, *velocity))
    # Multiples twice as strong, which coincide with the primaries at near offsets.
    late = np.hypot(tau[1:] + rng.uniform(-0.03, 0.03, (4, 1)), x / rng.uniform(1500, 1750, (4, 1)))
    data = events(t, arrivals, intercepts + gradients * u) + events(t, late, 2 - 0.6 * u)

    def worst_error(gather):
        flat = gr.nmo(gather, t, x, velocity, stretch=None)[
            :, (tau[:, 0] / 0.004).round().astype(int)
        ]
        return np.abs(np.polyfit(u, flat, 1).T / np.c_[gradients, intercepts] - 1).max()

    assert worst_error(data) > 0.3
    assert worst_error(gr.demultiple(data, t, x, velocity, avo=True).primaries) < 0.05


def test_a_clear_primary_below_a_hard_layer_is_followed():
    t, x = 0.004 * np.arange(900), 50.0 * np.arange(2, 51)
    primaries = events(t, np.hypot([[1], [2.1]], x / [[1500], [3000]]))
    result = gr.demultiple(primaries - events(t, np.hypot([[2], [3]], x / 1500)), t, x)
    assert np.interp(2.1, *result.velocity) == pytest.approx(3000, rel=0.04)
    assert decibels(primaries, result.primaries) > 20


def test_where_a_gather_shows_nothing_its_picks_are_followed():
    t, x = 0.004 * np.arange(900), 50.0 * np.arange(2, 51)
    picks = [0.6, 1.0, 1.4, 3.6], [1500, 1700, 1900, 2400]
    data = events(t, np.hypot(np.c_[picks[0][:3]], x / np.c_[picks[1][:3]]))
    found = gr.demultiple(data, t, x, picks).velocity
    assert np.interp(2.8, *found) == pytest.approx(np.interp(2.8, *picks), rel=0.02)


def test_the_scan_for_eta_keeps_near_the_trend_where_there_is_hardly_any_moveout():
    times = 0.04 * np.arange(1, 150)
    search = Search(Grid(times, 100, 1e-5, 0.04, 500.0), 1500, WaterLayer(0.5), None)
    trials = _Trials(search, (times, np.full(times.size, 5000.0)), 600.0)
    assert (trials.table() * 5000.0**2 > 0.5).all()
