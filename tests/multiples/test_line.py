"""Prediction along a line, against plane-wave and image-source physics."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import error
from lines import flat, gain, inner, wedge

import gpu_radon as gr
from gpu_radon.multiples.line import blending, passes, products
from gpu_radon.multiples.line.geometry import locate
from gpu_radon.multiples.line.grid import Grid
from gpu_radon.multiples.line.subtracting import subtract_batch
from gpu_radon.multiples.radon.options import Options
from gpu_radon.synthetic import decibels, events, marine_gather
from gpu_radon.velocity.prior import Prior


def predict(line, backend="numba", **options):
    given = line.data, line.t, line.sources, line.receivers
    return gr.predict_multiples(*given, backend=backend, **options)


def only(line, kept):
    parts = {n: getattr(line, n)[kept] for n in ("data", "primaries", "sources", "receivers")}
    return replace(line, **parts)


@pytest.mark.parametrize("line_source", [True, False])
def test_a_line_or_a_point_source_over_flat_beds(line_source):
    line = flat(line_source=line_source, samples=500)
    multiples = predict(line)
    assert gain(line, line.data - multiples) > 12
    assert not multiples[:, line.t < 0.4].any()
    assert not multiples[line.receivers < line.sources.min() - 250].any()


@pytest.mark.slow
def test_every_back_end_predicts_the_same(backend, monkeypatch):
    monkeypatch.setattr(passes, "_PASSES", 2)
    line = flat(90, 150, True, shots=16, samples=160)
    there = replace(line, data=backend.put(line.data))
    multiples = backend.get(predict(there, backend.name, predictor="both"))
    assert gain(line, line.data - multiples) > 2
    if backend.name == "cuda":
        assert error(multiples, predict(line, predictor="both")) < 1e-3


def test_a_point_source_over_a_rising_floor_with_shots_between_the_channels():
    line = wedge(-5)
    assert gain(line, line.data - predict(line)) > 17


@pytest.mark.slow
def test_the_water_layer_stands_in_for_a_sea_floor_in_the_near_gap():
    line = flat(90, 150, True)
    ways = "auto", "surface", "water-layer"
    both, surface, water = (gain(line, line.data - predict(line, predictor=way)) for way in ways)
    assert both > max(surface + 1, 7) and water > 6


def test_order_heading_unit_scale_and_delay_do_not_matter():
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
    assert gain(line, line.data - np.pad(1e12 * found[order.argsort()], [(0, 0), (25, 0)])) > 17


def test_missing_shots_dead_traces_spikes_and_a_lost_coordinate():
    line = wedge(5)
    line = only(line, ~np.isin(line.sources, np.unique(line.sources)[[14, 20, 21]]))
    rng = np.random.default_rng(0)
    bad = rng.random(len(line.data)) < 0.1
    data, sources = line.data * ~bad[:, None], line.sources.copy()
    data[np.flatnonzero(bad)[::8], 150] = 100
    sources[np.flatnonzero(bad)[3]] = 9e6
    multiples = predict(replace(line, data=data, sources=sources))
    assert gain(line, line.data - multiples, inner(line) & ~bad) > 13


def test_a_line_without_multiples_keeps_its_primaries():
    line = flat()
    multiples = predict(replace(line, data=line.primaries))
    late = line.t * (line.t > 0.5)
    assert decibels(late * line.primaries, late * (line.primaries - multiples)) > 20


def test_blending_goes_beyond_aliasing(backend):
    t, x = 0.004 * np.arange(500), 600 + 20.0 * np.arange(61)
    full = events(t, [np.hypot(0.3, x / 1500), np.hypot(0.9, x / 1750)])  # aliased from 19 Hz
    found = blending.at_offsets(backend.put(full[None, ::2]), x[None, ::2], x[None], 6.0)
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


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("streamers", "receivers of a shot .* 3-D"),
        ("sail lines", "neighbouring shots .* 3-D"),
        ("crooked", "it is crooked"),
        ("broadside", "40° off"),
        ("one shot", "fewer than 8 shots"),
    ],
)
def test_other_surveys_are_refused_with_the_reason(kind, words):
    with pytest.raises(gr.InputError, match=words):
        locate(*survey(kind), np.ones(8000, bool))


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
    rest = g.t, g.offsets[None], [Prior(velocity or g.velocity)], Options(refine=False), backend
    cover = np.full((1, g.offsets.size), covered)
    return subtract_batch(g.data[None], predicted[None], cover, *rest)[0]


def test_a_poor_prediction_is_mended_and_radon_keeps_to_it(marine, backend):
    g = marine
    poor = 0.7 * np.roll(g.data - g.primaries, 1, axis=1) * (g.t < 1.1)
    result, _ = subtracted(g, poor, backend.name)
    early = g.t < 1
    assert decibels(g.primaries[:, early], result.primaries[:, early]) > 20
    assert not result.multiples[:, g.t > 1.25].any() and not result.doubts


def test_radon_takes_over_where_nothing_is_predicted(marine):
    result, _ = subtracted(marine, 0 * marine.data, covered=0.0)
    assert marine.score(result.primaries) > marine.score(marine.data) + 20


def test_the_guard_covers_the_prediction():
    g = marine_gather(450, 100 + 60.0 * np.arange(30), 600, seed=3, thin_beds=True)
    late = g.t > 1.3
    result, predicted = subtracted(g, g.data * late)
    assert "the prediction would have taken primaries" in result.doubts[-1]
    truth, found = (
        gr.stack(gr.nmo(a, g.t, g.offsets, g.velocity)) for a in (g.primaries, result.primaries)
    )
    assert (truth * late) @ found > 0.6 * (truth * late) @ truth
    assert np.linalg.norm(predicted) < 0.7 * np.linalg.norm(g.data * late)  # as the QC shows it
