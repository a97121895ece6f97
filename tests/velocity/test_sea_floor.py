"""The sea floor and time zero: found, taken from headers, or stated."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import DEMULTIPLE, cli, read_all, records

import gpu_radon as gr
from gpu_radon.io.segy.headers import field
from gpu_radon.synthetic import decibels, events, marine_gather
from gpu_radon.velocity.arrivals import direct_wave
from gpu_radon.velocity.prior import DATA, NEIGHBOURS, WaterLayer
from gpu_radon.velocity.steadying import nearby_layers

X = 100 + 60.0 * np.arange(44)
pytestmark = pytest.mark.filterwarnings("ignore::gpu_radon.DoubtWarning")


@cache
def gather(raw=True):
    field_like = {"thin_beds": True, "pulse": "air-gun", "ghosts": (6, 8)}
    return marine_gather(450, X, 750, seed=3, raw=raw, **field_like)


def late(data, samples):
    return np.pad(data, ((0, 0), (samples, 0)))


@pytest.mark.parametrize("raw", [True, False], ids=["direct wave", "repetition alone"])
@pytest.mark.parametrize("samples", [0, 16, 35])
def test_a_late_source_is_found(raw, samples):
    g = gather(raw)
    result = gr.demultiple(late(g.data, samples), 0.004 * np.arange(750 + samples), X)
    assert (
        result.delay == pytest.approx(0.004 * samples, abs=0.02) and result.delay_source == "data"
    )
    assert result.sea_floor == pytest.approx(0.6 + 0.004 * samples, abs=0.02)
    assert not result.multiples[:, : samples + 275].any()
    assert g.score(result.primaries[:, samples:]) > 12


def test_a_stated_delay_moves_the_axis_for_every_method():
    g, t = (
        marine_gather(150, 12.5 * np.arange(40), 300, seed=1, line_source=True),
        0.004 * np.arange(320),
    )
    methods = [
        (gr.demultiple, ()),
        (gr.demultiple_fk, (g.velocity,)),
        (gr.demultiple_taup, (150,)),
        (gr.demultiple_water_layer, (150,)),
    ]
    for method, given in methods:
        on_time = method(late(g.data, 20), t - 0.08, g.offsets, *given)
        told = method(late(g.data, 20), t, g.offsets, *given, delay=0.08)
        assert decibels(on_time.primaries, told.primaries) > 60
    with pytest.raises(gr.InputError, match="not milliseconds"):
        gr.demultiple(g.data, g.t, g.offsets, delay=80)


def test_a_stated_depth_is_obeyed_and_checked():
    g = gather()
    right, wrong = (gr.demultiple(g.data, g.t, X, water_depth=depth) for depth in (450, 750))
    assert (right.sea_floor, right.sea_floor_source, right.notes) == (0.6, "given", ())
    assert wrong.sea_floor == 1 and "but the data at 0.59 s" in wrong.notes[0].replace(
        "0.60", "0.59"
    )
    assert not wrong.multiples[:, g.t < 1.9].any()
    feet = gr.demultiple(g.data, g.t, X / 0.3048, water_depth=450 / 0.3048)
    assert feet.sea_floor == pytest.approx(0.6)
    assert (
        not gr.demultiple_fk(g.data, g.t, X, g.velocity, water_depth=450)
        .multiples[:, g.t < 1]
        .any()
    )


def put_depths(name, depths):
    field(records("in.sgy")["header"], name, ">")[:] = np.repeat(depths, 24)


def test_headers_are_used_where_they_agree_and_named_where_they_do_not(line):
    depths = 280 + 4 * np.arange(12)
    put_depths("swdep", np.where(np.arange(12) == 4, 500, depths))
    summary = gr.demultiple_file("in.sgy", "out.sgy", "v.csv")
    assert summary.sea_floor["header"] == pytest.approx((280 / 750, 324 / 750))
    assert summary.sea_floor["data"][0] == pytest.approx(296 / 750, abs=0.03)
    assert any("cdp 5: the headers' water depth" in note for note in summary.notes)
    assert "from the headers" in "\n".join(summary.lines())


def test_a_shallow_line_runs_with_its_true_depths_in_the_headers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    depths = 60 + 5 * np.arange(4)
    line = [gr.synthetic.marine_gather(d, 50 + 60.0 * np.arange(24), 400, seed=2) for d in depths]
    gr.synthetic.write_segy("in.sgy", line)
    put_depths("swdep", depths)
    summary = gr.demultiple_file("in.sgy", "out.sgy", qc="qc", qc_at=[1])
    assert "processed: 4" in "\n".join(summary.lines())
    assert summary.sea_floor["header"] == pytest.approx((60 / 750, 75 / 750))
    for g, out in zip(line, read_all("out.sgy"), strict=True):
        assert g.score(out.data) > g.score(g.data)


@pytest.mark.slow
def test_the_command_takes_a_depth_a_header_and_a_delay(line):
    assert "sea floor: 0.400 s, as given" in cli(*DEMULTIPLE, "--water-depth", 300)
    run = *DEMULTIPLE, "--overwrite"
    assert "state no water depth (gelev)" in cli(*run, "--water-depth", "gelev", status=1)
    assert "unknown trace header" in cli(*run, "--water-depth", "deep", status=1)
    put_depths("gelev", np.full(12, -303))
    assert "sea floor: 0.404 s, from the headers" in cli(*run, "--water-depth", "gelev")
    cli(*run, "--kind", "fk", "--water-depth", "gelev")
    assert np.array_equal(read_all("out.sgy")[0].data[:, :170], line[0].data[:, :170])
    cli(*run)
    on_time = records("out.sgy")["samples"].copy()
    field(records("in.sgy")["header"], "delrt", ">")[:] = 100
    assert "delay of the source: 0.100 s, as given" in cli(*run, "--delay", 0.1, "--qc", "qc")
    assert decibels(on_time, records("out.sgy")["samples"]) > 40
    assert "0.1 s" in Path("qc/index.html").read_text()


def test_neighbours_steady_a_gather_whose_multiple_was_not_seen():
    seen = [WaterLayer(0.6 + 0.002 * n, DATA, 0.064, DATA, True, True) for n in range(6)]
    seen[2] = WaterLayer(0.2, DATA)
    (agreed,) = nearby_layers(10.0 * np.arange(6), seen, np.array([21.0]))
    assert agreed.sea_floor == pytest.approx(0.606) and agreed.time_zero == 0.064
    assert agreed.source == agreed.time_zero_source == NEIGHBOURS
    steep = [one._replace(sea_floor=0.3 * (n + 1)) for n, one in enumerate(seen)]
    assert nearby_layers(10.0 * np.arange(6), steep, np.array([21.0]))[0].sea_floor is None


@pytest.mark.parametrize("first", [0, 2])
@pytest.mark.parametrize("bright", [0, 1], ids=["the multiple", "a reflector"])
def test_a_bright_event_among_flat_beds_is_no_sea_floor(first, bright):
    t, rng = first + 0.004 * np.arange(250), np.random.default_rng(1)
    beds = events(t, first + rng.uniform(0, 1, (50, 1)) + 0 * X, rng.choice([-0.03, 0.03], (50, 1)))
    primaries = beds + bright * events(t, first + 0.35 + 0 * X)
    multiple = 0.5 * events(t, first + 0.55 + 0.15 * (X / X[-1]) ** 2)
    result = gr.demultiple(primaries + multiple, t, X, kind="parabolic")
    assert result.sea_floor is None
    assert ((result.primaries - primaries) ** 2).sum() < 0.05 * (multiple**2).sum()


def test_start_overrides_the_guess_in_a_flat_gather():
    t = 0.004 * np.arange(300)
    primary, multiple = events(t, 0.5 + 0 * X), events(t, 0.7 + 0.15 * (X / X[-1]) ** 2, 0.5)
    guessed, told = (
        gr.demultiple(primary + multiple, t, X, kind="parabolic", start=s) for s in (None, 0)
    )
    assert guessed.sea_floor == pytest.approx(0.48, abs=0.02) and guessed.removed < 0.01
    assert decibels(primary, told.primaries) > 25


@pytest.mark.parametrize("dip", [-8, 0, 8])
def test_a_shot_over_dip_is_named(dip):
    t, sine = 0.004 * np.arange(600), np.sin(np.radians(dip))
    tau, v = np.array([[1.2], [1.5], [1.9]]), np.array([[1500], [1550], [1650]])
    data = events(t, np.sqrt(tau**2 + (X / v) ** 2 + 2 * tau * X * sine / v), [[1], [0.3], [0.3]])
    assert any("shot over dip" in one for one in gr.demultiple(data, t, X).doubts) == bool(dip)


def test_the_pictures_show_the_sea_floor_and_its_multiple():
    g = gather()
    result = gr.demultiple(late(g.data, 20), t := 0.004 * np.arange(770), X, delay=0.08)
    floor, multiple = gr.plot.demultiple(result, t, X).axes[0].lines
    for drawn, time in (floor, 0.6), (multiple, 1.2):
        x, times = drawn.get_data()
        np.testing.assert_allclose(times, np.hypot(time, x / 1500), rtol=0.04)


def test_a_sea_floor_that_dip_makes_fast_is_known_by_the_silence_above_it():
    t, tau = 0.004 * np.arange(750), np.array([[1.2], [1.5], [1.9], [2.3]])
    data = events(t, np.hypot(tau, X / (700 + 1000 * tau)), [[1], [0.3], [0.3], [0.3]])
    assert gr.demultiple(data, t, X).sea_floor == pytest.approx(1.18, abs=0.03)


def test_a_multiple_that_dip_brings_early_is_no_delay():
    t, dip, orders = 0.004 * np.arange(900), np.radians(13), np.array([[1], [2]])
    tau = 1.2 * np.sin(orders * dip) / np.sin(dip)
    floor = events(t, np.hypot(tau, X / 1500), [[1], [-0.5]])
    beds = events(t, np.hypot([[1.6], [2.0], [2.9]], X / [[1650], [1800], [2100]]), 0.3)
    result = gr.demultiple(floor + beds, t, X)
    assert (result.delay, result.delay_source) == (0, "data")


def test_what_nmo_left_of_the_direct_wave_is_passed_over():
    t, beds = 0.004 * np.arange(500), np.array([[0.8], [1.0], [1.3]])
    direct = events(t, 0.25 + (X - X[0]) / 2500, 0.6)
    data = direct + events(t, beds + 0 * X, [[1], [0.3], [0.3]])
    assert gr.demultiple(data, t, X, kind="parabolic").sea_floor == pytest.approx(0.78, abs=0.03)


def test_a_mute_through_the_direct_wave_is_no_late_source():
    t, x = 0.004 * np.arange(400), X[:8]
    ringing = np.cos(2 * np.pi * 25 * (t - x[:, None] / 1500)) * (t > 0.12 + x[:, None] / 1500)
    assert np.isnan(direct_wave(ringing, x / 1500 / 0.004, 0.0, 10))
