"""The default must never erase primaries: on gathers like field data, with any picks or none."""

import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import DEMULTIPLE, cli, read_all, records
from scipy import signal

import gpu_radon as gr
from gpu_radon.io.segy.headers import field
from gpu_radon.synthetic import decibels, events, marine_gather

FIELD = {"thin_beds": True, "pulse": "air-gun", "ghosts": (6, 8)}


@cache
def dense(depth=450, **options):
    return marine_gather(depth, 100 + 60.0 * np.arange(44), 750, seed=3, **FIELD | options)


def run(g, velocity=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gr.DoubtWarning)
        return gr.demultiple(g.data, g.t, g.offsets, velocity, **options)


def gain(g, result):
    return g.score(result.primaries) - g.score(g.data)


def kept(g, primaries):
    """The share of the true primaries' stack that survives below the first multiple."""
    late = g.t * (g.t > 2 * g.velocity[0][0])
    truth, found = (
        late * gr.stack(gr.nmo(a, g.t, g.offsets, g.velocity)) for a in (g.primaries, primaries)
    )
    return truth @ found / (truth @ truth)


def scaled(g, factor):
    return g.velocity[0], factor * g.velocity[1]


@pytest.mark.parametrize("seed", range(10))
def test_the_worst_of_many_earths_spreads_and_picks(seed):
    rng = np.random.default_rng([7, seed])
    depth, far = rng.choice([120, 250, 500, 900]), rng.uniform(2000, 3500)
    offsets = np.linspace(rng.uniform(60, 280), far, rng.choice([24, 40, 60]))
    earth = FIELD | {"raw": bool(rng.random() < 0.6), "noise": rng.choice([0, 0.3, 0.8])}
    g = marine_gather(depth, offsets, int(depth / 3) + 700, seed=seed, **earth)
    errors = rng.uniform(0.94, 1.07) + 0.02 * rng.standard_normal(g.velocity[1].size)
    results = [run(g, picks) for picks in (g.velocity, scaled(g, errors), None)]
    gains = [gain(g, result) for result in results]
    assert min(kept(g, result.primaries) for result in results) > 0.85
    assert min(gains) > (2 if depth < 200 else 6) and np.ptp(gains) < 3
    times, velocities = results[2].velocity
    assert velocities.min() > 1350 and velocities.max() < 1.1 * g.velocity[1].max()
    assert (np.diff(velocities**2 * times) > 0).all()


def test_the_side_lobes_of_a_clean_gather_of_high_fold_are_no_faster_events():
    g = marine_gather(100, 150 + 30.0 * np.arange(100), 850, seed=1, raw=True, **FIELD)
    found = run(replace(g, data=g.primaries), backend="numba").velocity
    judged = np.arange(2, 3, 0.1)
    np.testing.assert_allclose(np.interp(judged, *found), np.interp(judged, *g.velocity), rtol=0.03)


@pytest.mark.parametrize("form", ["gained", "automatic gain", "short", "feet", "km", "split"])
def test_picks_are_found_however_the_gather_comes(form):
    g = dense(raw=True)
    data, t, x, unit = g.data, g.t, g.offsets, {"feet": 0.3048, "km": 1000}.get(form, 1)
    if form == "gained":
        data = (data * t**3).astype("f4")
    elif form == "automatic gain":
        power = signal.fftconvolve(data.astype(float) ** 2, np.ones((1, 125)), "same")
        data = (data / np.sqrt(power.clip(0) + 1e-6 * power.max())).astype("f4")
    elif form == "short":
        data, t = data[:, :520], t[:520]
    elif form == "split":
        x = x * (-1) ** np.arange(x.size)
    result = gr.demultiple(data, t, x / unit)
    judged = np.arange(0.9, t[-1] - 0.6, 0.1)
    found, true = (np.interp(judged, *f) for f in (result.velocity, g.velocity))
    np.testing.assert_allclose(found * unit, true, rtol=0.035)
    assert result.sea_floor == pytest.approx(0.6, abs=0.04) and not result.doubts


@pytest.mark.parametrize("factor", [0.93, 1.03, 1.1])
def test_picks_are_refined_and_both_are_returned(factor):
    g = dense()
    result = run(g, given := scaled(g, factor))
    assert gain(g, result) > gain(g, run(g, g.velocity)) - 1 > 11
    np.testing.assert_array_equal(result.given_velocity, given)
    assert np.interp(2, *result.velocity) == pytest.approx(np.interp(2, *g.velocity), rel=0.02)
    assert factor == 1.03 or ("fast" if factor > 1 else "slow") in result.notes[0]
    labels = [line.get_label() for line in gr.plot.demultiple(result, g.t, g.offsets).axes[1].lines]
    assert {"primary velocity", "picks as given"} <= set(labels)


@pytest.mark.parametrize(("factor", "words"), [(1.3, "too fast"), (3.28, "ft/s"), (0.305, "feet")])
def test_picks_that_do_not_fit_are_named_and_replaced(factor, words):
    g = dense()
    with pytest.warns(gr.DoubtWarning, match=words):
        result = gr.demultiple(g.data, g.t, g.offsets, scaled(g, factor))
    assert gain(g, result) > 11


@pytest.mark.parametrize("picks", [True, False])
def test_a_gather_after_nmo_is_left_alone(picks):
    g = dense()
    flat = replace(g, data=gr.nmo(g.data, g.t, g.offsets, g.velocity))
    result = run(flat, g.velocity if picks else None)
    assert "NMO" in result.doubts[0] and not result.multiples.any()


def test_the_guard_alone_saves_the_primaries_from_exact_fast_picks():
    g = dense()
    result = run(g, fast := scaled(g, 1.12), refine=False)
    np.testing.assert_array_equal(result.velocity, fast)
    assert "would have taken primaries" in result.doubts[-1]
    assert kept(g, result.primaries) > 0.85 and gain(g, result) > 8
    obeyed = run(g, fast, mute=gr.MoveoutMute(0.015, 0.025))
    assert kept(g, obeyed.primaries) < 0.3 and "the given mute takes" in obeyed.doubts[-1]


def test_the_guard_also_watches_flattened_gathers():
    g = dense()
    under = gr.nmo(g.primaries, g.t, g.offsets, scaled(g, 1.1))
    result = run(replace(g, data=under), kind="parabolic")
    assert "guarded" in [doubt.code for doubt in result.doubts] and result.removed < 0.25


@pytest.mark.parametrize("dip", [-12, 0, 12])
def test_nothing_is_removed_above_the_first_multiple_of_a_shot_over_dip(dip):
    t, x = 0.004 * np.arange(750), 100 + 40.0 * np.arange(50)
    order, sine = np.array([[1], [2]]), np.sin(np.radians(dip))
    floor = np.sqrt(order**2 * 1.44 + (x / 1500) ** 2 + order**2 * 2.4 * sine * x / 1500)
    diffraction = np.hypot(0.8, 0) + np.hypot(0.8, x / 1100)
    data = events(t, np.r_[floor, [diffraction]], [[1], [-0.4], [0.3]])
    result = run(gr.synthetic.Synthetic(data, data, t, x, None))
    assert result.doubts or result.sea_floor == pytest.approx(1.2, abs=0.06)
    assert dip or result.multiples.any()
    assert not result.multiples[:, t < 2.2].any()


def test_land_and_late_records_say_what_was_assumed():
    rng, t, x = np.random.default_rng(0), 0.004 * np.arange(500), 80.0 * np.arange(-12, 13) + 20
    tau = np.arange(0.1, 1.9, 0.03)[:, None]
    statics = 0.003 * rng.standard_normal(x.size)
    arrivals = np.hypot(tau, 2 * x / (2400 + 900 * tau)) + statics
    data = events(t, arrivals, rng.standard_normal(tau.shape))
    land = gr.demultiple(data, t, 2 * x)
    assert land.sea_floor is None and "as on land" in land.notes[-1]
    assert decibels(data, land.primaries) > 13
    g = dense()
    late = gr.demultiple(g.data[:, 200:], g.t[200:], g.offsets)
    assert late.sea_floor is None and "starts below the sea floor" in late.notes[-1]
    assert g.score(np.c_[g.data[:, :200], late.primaries]) > g.score(g.data) + 10


def spoil(kind, g):
    data, x, rng = g.data.copy(), g.offsets.copy(), np.random.default_rng(1)
    bad = [9, 10, 30]
    if kind == "spikes":
        data[bad, [300, 500, 700]] = 100, -1e6, 1e30
    elif kind == "swell":
        data[bad] += 2 * np.sin(2 * np.pi * np.array([[2], [3], [4.5]]) * g.t)
    elif kind == "noise":
        data[bad] += 0.5 * rng.standard_normal((3, g.t.size))
    elif kind == "wild offsets":
        x[bad] = 5e5, -2e4, 9e6
    elif kind == "zero offset":
        x[(bad := [30])] = 0
    elif kind == "fill values":
        data[bad, 400:460] = -999.25
    elif kind == "masked":
        data[bad, 400:460] = np.nan
        data = np.ma.masked_invalid(data)
    return data, x, bad


@pytest.mark.parametrize(
    "kind", ["spikes", "swell", "noise", "wild offsets", "zero offset", "fill values", "masked"]
)
def test_bad_traces_are_counted_and_spare_the_others(kind):
    g = dense()
    data, x, bad = spoil(kind, g)
    result, clean = gr.demultiple(data, g.t, x), run(g)
    assert list(result.bad_traces) == bad and not clean.bad_traces
    others = np.array(result.primaries)
    others[bad] = clean.primaries[bad]
    assert g.score(others) > g.score(clean.primaries) - 1.5
    if kind == "masked":
        assert (result.primaries.mask == data.mask).all()


def test_a_smeared_mute_gains_nothing():
    g = dense()
    data = g.data.copy()
    data[:6, 450:] = 0  # an inner mute too
    band = signal.butter(4, (8, 50), "bandpass", fs=250, output="sos")
    filtered = signal.sosfiltfilt(band, data).astype("f4")
    muted = signal.fftconvolve(data != 0, np.ones((1, 61)), "same") < 0.5
    result = gr.demultiple(filtered, g.t, g.offsets)
    assert (result.primaries[muted] ** 2).sum() <= (filtered[muted] ** 2).sum()
    assert result.removed > 0.2


def test_the_huber_misfit_resists_bursts_too_small_to_screen():
    g, rng = dense(), np.random.default_rng(0)
    level = np.sqrt(signal.fftconvolve((g.data**2).mean(axis=0), np.ones(60) / 60, "same").clip(0))
    hits = (rng.random(g.data.shape) < 0.02) * (g.data != 0)
    bursts = (8 * level * hits * rng.choice([-1, 1], g.data.shape)).astype("f4")
    plain, robust = (
        g.score(gr.demultiple(g.data + bursts, g.t, g.offsets, misfit=misfit).primaries - bursts)
        for misfit in ("l2", "huber")
    )
    assert robust > plain + 1.5


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"start": 1500}, "seconds, not milliseconds"),
        ({"taper": 80}, "seconds, not milliseconds"),
        ({"mute": gr.MoveoutMute(30, 60)}, "seconds, not milliseconds"),
        ({"velocity": ([0, 1], [1.5, 2.0])}, "km/s"),
        ({"parameters": np.linspace(1.3, 3, 30)}, "km/s"),
        ({"offsets": np.linspace(0.05, 1.4, 24)}, "look like km"),
    ],
)
def test_slips_of_unit_are_refused(marine, change, words):
    given = {"offsets": marine.offsets, "velocity": marine.velocity} | change
    with pytest.raises(gr.InputError, match=words):
        gr.demultiple(marine.data, marine.t, **given)


@pytest.mark.slow
def test_the_command_gives_its_verdict_and_draws_the_worst(line):
    table = gr.read_velocity("v.csv")
    functions = [(t, v * (1.4 if n == 6 else 1)) for n, (t, v) in enumerate(table.functions)]
    Path("v.csv").write_text(replace(table, functions=functions).to_csv())
    field(records("in.sgy")["header"], "trid", ">")[[3, 40]] = -1, 21
    records("in.sgy")["samples"][[3, 40, 60], 200] = 500
    text = cli(*DEMULTIPLE, "--qc", "qc")
    assert "gathers in doubt: 1 of 12" in text and "IN DOUBT: cdp 7: the picks" in text
    assert "(code -1, 21), copied unchanged: 2" in text and "kept out of the fit: 1" in text
    before, after = (np.delete(records(n)["samples"], [3, 40, 60], 0) for n in DEMULTIPLE[1:3])
    share = ((before - after) ** 2).sum() / (before**2).sum()
    assert float(text.split("energy removed: ")[1].split()[0]) == pytest.approx(
        100 * share, abs=0.3
    )
    page = Path("qc/index.html").read_text()
    assert page.index("in doubt: 1 of 12") < page.index("<h3>cdp 7:") < page.index("Stacks")


def test_automatic_picks_follow_the_key_down_a_slope(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gathers = [dense(depth) for depth in (300, 375, 450, 525)]
    gr.synthetic.write_segy("in.sgy", gathers)
    header = np.memmap("in.sgy", "u1", "r+", 3600).reshape(4 * 44, -1)
    for name, values in ("cdp", [0] * 4), ("iline", [1, 1, 2, 2]), ("xline", [5, 6, 5, 6]):
        field(header, name, ">")[:] = np.repeat(values, 44)
    cli("demultiple", "in.sgy", "out.sgy", "--key", "iline,xline")
    table = gr.read_velocity("out.sgy.velocity.csv")
    assert table.key == ("iline", "xline") and table.cdps.tolist() == [
        [1, 5],
        [1, 6],
        [2, 5],
        [2, 6],
    ]
    times = np.arange(1.2, 2.5, 0.1)
    for g, picks, out in zip(
        gathers, table.functions, read_all("out.sgy", key="iline,xline"), strict=True
    ):
        assert (np.interp(times, *picks) < 1.025 * np.interp(times, *g.velocity)).all()
        assert g.score(out.data) > g.score(run(g, g.velocity).primaries) - 1.5
    flags = "--key", "iline,xline", "--velocity", "out.sgy.velocity.csv"
    cli("demultiple", "in.sgy", "again.sgy", *flags)
    assert Path("again.sgy").read_bytes() == Path("out.sgy").read_bytes()


def test_neighbours_outvote_a_lone_mistake_and_allow_for_the_water():
    from gpu_radon.velocity.prior import WaterLayer
    from gpu_radon.velocity.steadying import consensus
    from gpu_radon.velocity.trend import Trend

    def over(floor):  # 2500 m/s under the water
        times = floor + np.linspace(0, 2, 41)
        squares = (1500**2 * floor + 2500**2 * (times - floor)) / times
        return Trend((times, np.sqrt(squares)), 1500.0, WaterLayer(floor), True)

    true = [over(0.5 + 0.2 * n) for n in range(7)]
    picked = list(true)
    picked[3] = replace(true[3], velocity=(true[3].velocity[0], np.full(41, 1500.0)))
    for guide, trend in zip(consensus(np.arange(7), picked), true, strict=True):
        np.testing.assert_allclose(guide[1], trend.velocity[1], rtol=0.002)
