"""Prediction along a line, against plane-wave and image-source physics."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import error
from lines import flat, gain, inner, wedge
from scipy import ndimage

import gpu_radon as gr
from gpu_radon.multiples.controls import Controls
from gpu_radon.multiples.guard import Guard
from gpu_radon.multiples.preparation import Given
from gpu_radon.multiples.radon.options import Options
from gpu_radon.multiples.srme import inspection, interpolation, products, sparing
from gpu_radon.multiples.srme.area.geometry import Area
from gpu_radon.multiples.srme.grid import Grid
from gpu_radon.multiples.srme.line_blocks import LineBlocks
from gpu_radon.multiples.srme.prediction import Prediction, locate, passes_over
from gpu_radon.multiples.srme.recording import Recording, Stated
from gpu_radon.multiples.srme.subtracting import Predictions, subtract_batch
from gpu_radon.multiples.srme.terms import terms
from gpu_radon.synthetic import decibels, events, marine_gather
from gpu_radon.velocity.curve_set import CurveSet
from gpu_radon.velocity.prior import Prior


def predict(line, backend="numba", **options):
    given = line.data, line.t, line.sources, line.receivers
    return gr.predict_multiples(*given, backend=backend, **options)


@pytest.fixture
def point_source(monkeypatch):
    """Spares the search for the gain, which takes half of a small line's time."""
    monkeypatch.setattr("gpu_radon.multiples.srme.prediction.find_power", lambda *_: (0.5, False))


def only(line, kept):
    parts = {n: getattr(line, n)[kept] for n in ("data", "primaries", "sources", "receivers")}
    return replace(line, **parts)


@pytest.mark.parametrize("line_source", [pytest.param(True, marks=pytest.mark.slow), False])
def test_a_line_or_a_point_source_over_flat_beds(line_source):
    line = flat(line_source=line_source, samples=500)
    multiples = predict(line)
    assert gain(line, line.data - multiples) > 12
    assert not multiples[:, line.t < 0.4].any()
    assert not multiples[line.receivers < line.sources.min() - 250].any()


@pytest.mark.slow
def test_every_back_end_predicts_the_same(backend, monkeypatch):
    monkeypatch.setattr("gpu_radon.multiples.srme.prediction._PASSES", 2)
    line = flat(90, 150, True, shots=16, samples=160)
    there = replace(line, data=backend.put(line.data))
    multiples = backend.get(predict(there, backend.name, predictor="both"))
    assert gain(line, line.data - multiples) > 2
    other = "numpy" if backend.name == "numba" else "numba"
    assert error(multiples, predict(line, other, predictor="both")) < 1e-3


def test_a_point_source_over_a_rising_floor_with_shots_between_the_channels(point_source):
    line = wedge(-5)
    assert gain(line, line.data - predict(line)) > 17


@pytest.mark.slow
def test_the_water_layer_stands_in_for_a_sea_floor_in_the_near_gap():
    line = flat(90, 150, True)
    ways = "auto", "surface", "water-layer"
    both, surface, water = (gain(line, line.data - predict(line, predictor=way)) for way in ways)
    assert both > max(surface + 1, 7) and water > 6


def test_order_heading_unit_scale_and_delay_do_not_matter(point_source):
    line = wedge(5)
    order = np.random.default_rng(0).permutation(len(line.data))
    turned = [
        ((7e5 + 4e6j + along * np.exp(2.2j)) / 0.3048)[order]
        for along in (line.sources, line.receivers)
    ]
    points = [np.c_[place.real, place.imag] for place in turned]
    found = gr.predict_multiples(
        1e-12 * line.data[order, 25:], line.t[25:], *points, backend="numba"
    )
    found = np.pad(1e12 * found[order.argsort()], [(0, 0), (25, 0)])
    assert gain(line, line.data - found) > 17
    assert decibels(predict(line), found) > 40


def test_missing_shots_dead_traces_spikes_and_a_lost_coordinate(point_source):
    line = wedge(5)
    line = only(line, ~np.isin(line.sources, np.unique(line.sources)[[14, 20, 21]]))
    rng = np.random.default_rng(0)
    bad = rng.random(len(line.data)) < 0.1
    data, sources = line.data * ~bad[:, None], line.sources.copy()
    data[np.flatnonzero(bad)[::8], 150] = 100
    sources[np.flatnonzero(bad)[3]] = 9e6
    multiples = predict(replace(line, data=data, sources=sources))
    assert gain(line, line.data - multiples, inner(line) & ~bad) > 13


@pytest.mark.slow
def test_a_line_without_multiples_keeps_its_primaries():
    line = flat()
    multiples = predict(replace(line, data=line.primaries))
    late = line.t * (line.t > 0.5)
    assert decibels(late * line.primaries, late * (line.primaries - multiples)) > 20


def test_interpolation_goes_beyond_aliasing(backend):
    t, x = 0.004 * np.arange(500), 600 + 20.0 * np.arange(61)
    full = events(t, [np.hypot(0.3, x / 1500), np.hypot(0.9, x / 1750)])  # aliased from 19 Hz
    found = interpolation.at_offsets(backend.put(full[None, ::2]), x[None, ::2], x[None], 6.0)
    assert decibels(full[1::2], backend.get(found)[0, 1::2]) > 20


def test_products_equal_dense_matrices(backend):
    rng = np.random.default_rng(0)
    grid = Grid(backend.name, 1500, 0.04, 0.004, 8, 10.0, 5, 12, range(-2, 7), 8, np.ones(3))
    reach = products.Reach.of(grid, np.array([30.0, 50.0]))
    count = len(reach.stations)
    fields = {name: rng.normal(size=(3, count, 5, 2)) @ [1, 1j] for name in "AB"}
    dense = {name: np.zeros((3, count, count), complex) for name in fields}
    for name, source, offset in ((n, s, k) for n in fields for s in range(count) for k in range(5)):
        if source >= offset:
            value = fields[name][:, source, offset]
            dense[name][:, source, source - offset] = dense[name][:, source - offset, source] = (
                value
            )
    sources = np.array([[3], [5]]) - reach.stations.start
    expected = (dense["A"] @ dense["B"])[:, sources, sources - np.arange(-2, 7)]
    found = products.multiply(grid, reach, slice(3), fields, np.zeros(0), [("A", "B")])
    assert error(found[0], expected) < 1e-5


def test_no_term_is_steeper_than_a_wave_in_water():
    grid = Grid("numba", 1500, 0.04, 0.004, 64, 10.0, 40, 12, range(-8, 48), 128, np.ones(20))
    offsets, taper = 10.0 * np.arange(10, 30)[None], np.hanning(56)
    flat, steep = (
        np.linalg.norm(terms(grid, np.ones((1, 20, 1, 1)) * taper * signs, [False], offsets))
        for signs in (1 + 0j, (-1 + 0j) ** np.arange(56))
    )
    assert steep < 0.01 * flat


def survey(kind):
    along, offsets = np.repeat(25.0 * np.arange(200), 40), np.tile(100 + 50.0 * np.arange(40), 200)
    shot, channel = np.divmod(np.arange(along.size), 40)
    arc = lambda distance: 3000 * np.exp(1j * distance / 3000)  # noqa: E731
    return {
        "feathered": (along + 0j, -offsets * np.exp(0.2j)),
        "streamers": (along + 0j, -offsets + 100j * (channel % 4)),
        "sail lines": (along + 200j * (shot % 2), -offsets + 0j),
        "crooked": (arc(along), arc(along - offsets) - arc(along)),
        "broadside": (along + 0j, -offsets * np.exp(0.7j)),
        "one shot": (0j * along, -offsets + 0j),
    }[kind]


@pytest.mark.parametrize("kind", ["streamers", "sail lines", "crooked", "broadside"])
def test_other_towed_surveys_are_areas(kind):
    area = locate(*survey(kind), np.ones(8000, bool))
    assert isinstance(area, Area) and [m.size for m in area.members] == [40] * 200


def test_one_shot_is_refused():
    with pytest.raises(gr.InputError, match="fewer than 8 shots"):
        locate(*survey("one shot"), np.ones(8000, bool))


def test_a_feathered_streamer_is_a_line():
    line = locate(*survey("feathered"), np.ones(8000, bool))
    assert (line.channel_spacing, line.shot_spacing, line.reach) == pytest.approx((50, 25, 2050))


@pytest.mark.parametrize(("top", "words"), [(2600, "as on land"), (np.inf, "NMO")])
def test_land_and_flattened_data_are_refused(top, words):
    t, x = 0.004 * np.arange(300), 50 + 50.0 * np.arange(24)
    shot = events(t, [np.hypot(tau, x / (top + 600 * tau)) for tau in (0.15, 0.3, 0.5, 0.7, 0.9)])
    sources = np.repeat(25.0 * np.arange(40), 24)
    with pytest.raises(gr.InputError, match=words):
        gr.predict_multiples(np.tile(shot, (40, 1)), t, sources, sources - np.tile(x, 40))


def subtracted(g, predicted, backend="numba", velocity=None, covered=1.0):
    rest = [Prior(velocity or g.velocity)], Options(refine=False), backend
    predictions = Predictions(predicted[None], np.full((1, g.offsets.size), covered), [()])
    return subtract_batch(Given(g.data[None], g.t, g.offsets[None]), predictions, *rest)[0]


def test_a_poor_prediction_is_mended_and_radon_keeps_to_it(marine, backend):
    g = marine
    poor = 0.7 * np.roll(g.data - g.primaries, 1, axis=1) * (g.t < 1.1)
    result, _ = subtracted(g, poor, backend.name)
    early = g.t < 1
    assert decibels(g.primaries[:, early], result.primaries[:, early]) > 20
    assert not result.multiples[:, g.t > 1.25].any() and not result.doubts


@pytest.mark.parametrize("covered", [0.0, 1.0])
def test_radon_takes_over_from_no_prediction_and_from_a_wrong_one(marine, covered):
    wrong = 0.1 * covered * np.roll(marine.data - marine.primaries, 3, axis=0)
    result, _ = subtracted(marine, wrong, covered=covered)
    assert marine.score(result.primaries) > marine.score(marine.data) + (10 if covered else 20)


def test_beside_a_good_prediction_radon_leaves_slow_primaries(marine):
    g = marine
    slow = 0.3 * abs(g.data).max() * events(g.t, np.hypot(1.02, g.offsets / 1520)) * (g.data != 0)
    more = replace(g, data=(g.data + slow).astype("f4"))
    result, _ = subtracted(more, g.data - g.primaries)
    assert (result.multiples - g.data + g.primaries).ravel() @ slow.ravel() < 0.1 * (slow**2).sum()


def test_the_guard_lets_go_smoothly_and_only_where_neighbours_agree():
    g = marine_gather(450, 100 + 60.0 * np.arange(30), 600, seed=3, thin_beds=True)
    late = g.t > 1.3
    good, bad = (
        sparing.check(g.data, predicted, g.t, g.offsets, "numba")
        for predicted in (g.data - g.primaries, g.data * late)
    )
    line = sparing.Sparing(list(range(0, 88, 8)), [good, good, bad, *[good] * 4, *[bad] * 4])
    found = [line.apply(n, g.data * late, g.t, g.offsets) for n in range(81)]
    sizes = np.array([np.linalg.norm(predicted) for predicted, _ in found])
    assert (sizes[:49] == sizes[0]).all() and sizes[-1] < 0.7 * sizes[0]
    assert np.abs(np.diff(sizes)).max() < 0.2 * np.ptp(sizes)
    assert not found[16][1] and "the prediction would have taken primaries" in found[-1][1][0]
    truth, left = (
        gr.stack(gr.nmo(a, g.t, g.offsets, g.velocity))
        for a in (g.primaries, g.data - found[-1][0])
    )
    assert (truth * late) @ left > 0.6 * (truth * late) @ truth


def guard_of(g, controls):
    gathers = gr.stages.prepare(g.data, g.t, g.offsets, backend="numba")
    curves = CurveSet.of(gathers.batch, [gr.stages.analyse(gathers)], "hyperbolic")
    return Guard(gathers.batch.fitter, curves, [controls])


@pytest.mark.parametrize(("taken", "lost"), [([0, 1, 1, 0], [1, 2]), ([1, 0, 0, 0], [])])
def test_one_lost_cell_alone_is_a_chance(marine, monkeypatch, taken, lost):
    seen = Controls(np.array([0.5, 1, 1.04, 1.5]), np.full(4, 2000.0**-2))
    guard = guard_of(marine, seen)
    monkeypatch.setattr(guard, "_taken", lambda _: [np.array(taken, float)])
    assert np.flatnonzero(guard.lost(None)[0]).tolist() == lost


def test_the_guard_backs_off_all_the_way_between_two_lost_controls(marine):
    seen = Controls(marine.t[-1] * np.array([0.05, 0.95]), np.full(2, 2000.0**-2))
    guard = guard_of(marine, seen)
    middle = marine.t.size // 2
    assert guard.around([np.array([True, True])])[0, middle] == 1
    assert guard.around([np.array([False, False])])[0, middle] == 0


def flawed(line):
    """Recorded 64 ms late, with a gain of t², and with shots and channels that differ by 15 %."""
    rng = np.random.default_rng(0)
    strengths = np.outer(rng.normal(1, 0.15, 28), rng.normal(1, 0.15, 20)).ravel()
    factors = strengths[:, None] * np.maximum(line.t, 0.04) ** 2
    data = np.pad(line.data * factors, [(0, 0), (16, 0)]).astype("f4")
    given = data, 0.004 * np.arange(data.shape[1]), line.sources, line.receivers
    return given, strengths, factors


@pytest.mark.parametrize("stated", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_time_zero_a_gain_and_uneven_strengths_are_allowed_for(caplog, stated):
    line = flat(line_source=True, samples=500)
    given, strengths, factors = flawed(line)
    known = {"delay": 0.064, "recorded_gain": 2, "scalars": strengths} if stated else {}
    with caplog.at_level("INFO", "gpu_radon"):
        multiples = gr.predict_multiples(*given, backend="numba", **known)
    assert gain(line, line.data - multiples[:, 16:] / factors) > 11
    for found in "a time zero at", "a gain of about t^", "shots that differ", "channels that":
        assert (found in caplog.text) != stated


def test_an_even_line_gets_no_scalars_and_an_agc_is_named(caplog, monkeypatch, point_source):
    monkeypatch.setattr("gpu_radon.multiples.srme.prediction._PASSES", 1)
    line = flat(samples=500)
    with caplog.at_level("INFO", "gpu_radon"):
        predict(line, recorded_gain=0)
    assert not caplog.text
    level = np.sqrt(ndimage.uniform_filter1d(line.data.astype(float) ** 2, 100) + 1e-12)
    with pytest.warns(gr.DoubtWarning, match="AGC"):
        predict(replace(line, data=(line.data / level).astype("f4")), recorded_gain=0)


def test_the_sea_floor_survives_a_strong_gain_and_a_run_of_unsure_shots(monkeypatch):
    inspect, line = inspection.inspect, flat()
    line = replace(line, data=(line.data * line.t**4).astype("f4"))

    def misled(*given):
        report = inspect(*given)
        report.floors[:6], report.silent[:6] = 0.12, False
        return report

    monkeypatch.setattr(inspection, "inspect", misled)
    shots = locate(line.sources + 0j, line.receivers - line.sources + 0j, np.ones(560, bool))
    recording = Recording(line.data.__getitem__, 0, line.t.size, 0.004)
    run = lambda jobs, *_: (job[0](*job[1:]) for job in jobs)  # noqa: E731
    blocks = LineBlocks(shots, recording, run, "numba", Stated())
    assert blocks.floors == pytest.approx(0.35, abs=0.03)


def test_a_fixed_spread_is_predicted_from_both_sides():
    g = marine_gather(200, 25.0 * np.arange(30), 300, seed=1, line_source=True, raw=True)
    shots, receivers = np.divmod(np.arange(30 * 30), 30)
    steps = abs(shots - receivers)
    line = replace(flat(), data=g.data[steps], primaries=g.primaries[steps], t=g.t)
    line = replace(line, sources=25.0 * shots, receivers=25.0 * receivers)
    multiples = predict(line)
    assert multiples.any(axis=1).mean() > 0.95
    inside = (np.minimum(shots, receivers) > 5) & (np.maximum(shots, receivers) < 24)
    for side in shots > receivers, shots < receivers:
        assert gain(line, line.data - multiples, side & inside) > 8


def test_the_search_for_the_gain_keeps_two_powers_at_most_and_in_the_scratch(monkeypatch):
    held = []

    class Scratch(dict):
        def __setitem__(self, name, array):
            super().__setitem__(name, array)
            held.append({key.split("_")[2] for key in self if key.startswith("data_")})

    scratch = Scratch({"data_D_0.5_0": np.zeros(1)})  # as a run on another grid might leave it
    monkeypatch.setattr("gpu_radon.multiples.srme.prediction._PASSES", 1)
    monkeypatch.setattr(
        "gpu_radon.multiples.srme.api.passes_over",
        lambda blocks, _, *rest: passes_over(blocks, scratch, *rest),
    )
    monkeypatch.setattr(
        "gpu_radon.multiples.srme.api.Prediction", lambda passes, _: Prediction(passes, scratch)
    )
    line = flat()
    predict(replace(line, data=line.data * line.t**2))
    assert scratch["power"][0] <= -1
    assert len(set().union(*held)) > 3 and max(map(len, held)) == 2
