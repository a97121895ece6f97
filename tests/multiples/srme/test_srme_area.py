"""Prediction over an area, against image sources."""

from dataclasses import replace

import numpy as np
import pytest
from areas import gain, inner, passes_of, run, streamers
from helpers import error

import gpu_radon as gr
from gpu_radon.multiples.srme.area.tiles import Tiles
from gpu_radon.multiples.srme.prediction import Prediction

PASSES = "gpu_radon.multiples.srme.prediction._PASSES"
TILE = "gpu_radon.multiples.srme.area.geometry._TILE_TRACES"


def predict(survey, backend="numba", recorded_gain=0, **options):
    given = survey.data, survey.t, survey.sources, survey.receivers
    return gr.predict_multiples(*given, backend=backend, recorded_gain=recorded_gain, **options)


def only(survey, kept):
    return replace(survey, **{n: a[kept] for n, a in vars(survey).items() if n != "t"})


def test_the_sea_floor_is_found_from_the_near_traces():
    survey = streamers(dip=8, heading=40)
    blocks = passes_of(survey, {}).blocks
    traces = np.flatnonzero(inner(survey))
    true = 2 * survey.depths[traces] * np.cos(np.radians(8)) / 1500
    late = blocks.surface.at(blocks.line.midpoints(traces)) - true
    assert np.ptp(true) > 0.03 and late.std() < 0.002
    assert -0.06 < late.mean() < 0  # the onset of a zero-phase pulse


def test_lines_shot_both_ways_with_feathering_holes_and_in_any_order():
    survey = streamers(heading=130, both_ways=True, feathering=6)
    rng = np.random.default_rng(0)
    kept = np.flatnonzero(~np.isin(survey.shots, [7, 24, 25]))
    survey = only(survey, rng.permutation(kept))
    dead = rng.random(kept.size) < 0.05
    multiples = predict(replace(survey, data=survey.data * ~dead[:, None]))
    assert gain(survey, multiples, inner(survey) & ~dead) > 10
    assert not multiples[:, survey.t < 0.15].any()


@pytest.mark.slow
@pytest.mark.parametrize("heading", [0, 90, 217])
def test_the_heading_does_not_matter(heading):
    survey = streamers(heading=heading, dip_azimuth=heading + 60)
    assert gain(survey, predict(survey)) > 13


@pytest.mark.slow
def test_a_stated_gain_is_allowed_for_across_several_tiles(monkeypatch):
    monkeypatch.setattr(TILE, 600)
    survey = streamers()
    factors = np.maximum(survey.t, 0.04) ** 2
    gained = replace(survey, data=survey.data * factors)
    stated, ignored = (gain(survey, predict(gained, recorded_gain=n) / factors) for n in (2, 0))
    assert stated > max(12, ignored + 1)


@pytest.mark.slow
@pytest.mark.parametrize("power", [2, 3])
def test_a_gain_is_found(power):
    survey = gr.synthetic.marine_streamers()
    factors = np.maximum(survey.t, 0.04) ** power
    gained = replace(survey, data=survey.data * factors)
    found = gain(survey, predict(gained, recorded_gain=None) / factors)
    assert found > gain(survey, predict(survey)) - 3


@pytest.mark.slow
def test_every_back_end_predicts_the_same(backend, monkeypatch):
    monkeypatch.setattr(PASSES, 1)
    survey = streamers(150, 2, 8, 2, 150)
    multiples = backend.get(predict(replace(survey, data=backend.put(survey.data)), backend.name))
    assert gain(survey, multiples) > 2
    assert error(multiples, predict(survey, "numpy" if backend.name == "numba" else "numba")) < 1e-2


def test_the_water_layer_alone_predicts_in_shallow_water(monkeypatch):
    monkeypatch.setattr(PASSES, 2)
    survey = streamers(90, samples=180, dip=2)
    assert gain(survey, predict(survey, predictor="water-layer")) > 6


@pytest.mark.slow
def test_in_shallow_water_both_predictors_are_no_worse_than_the_data_alone():
    survey = streamers(120, samples=260, dip=2)
    both, surface = (gain(survey, predict(survey, predictor=way)) for way in ("both", "surface"))
    assert both > max(surface, 4.5)


def test_a_crooked_line():
    survey = streamers(200, 1, 28, 1, turn=40, dip=2)
    assert isinstance(passes_of(survey, {}).blocks, Tiles)
    assert gain(survey, predict(survey)) > 11


def test_shots_of_uneven_strength(caplog, monkeypatch):
    monkeypatch.setattr(PASSES, 2)
    survey = streamers()
    strengths = np.random.default_rng(0).lognormal(0, 0.3, 49)[survey.shots, None]
    with caplog.at_level("INFO", "gpu_radon"):
        multiples = predict(replace(survey, data=survey.data * strengths))
    assert gain(survey, multiples / strengths) > 12
    assert "shots that differ" in caplog.text and "channels that" not in caplog.text


@pytest.mark.parametrize("side", [3, 6, 9])  # the shots may reach beyond the nodes
def test_an_ocean_bottom_survey_is_refused(side):
    shots, nodes = (50.0 * (np.argwhere(np.ones((n, n))) - (n - 1) / 2) for n in (side, 6))
    sources, receivers = shots.repeat(36, axis=0) + 10, np.tile(nodes, (side**2, 1))
    with pytest.raises(gr.InputError, match=r"needs towed streamers.*ocean-bottom"):
        gr.predict_multiples(np.ones((len(sources), 50)), 0.004 * np.arange(50), sources, receivers)


class Measured(dict):
    peak = 0

    def __setitem__(self, name, array):
        super().__setitem__(name, array)
        self.peak = max(self.peak, sum(one.nbytes for one in self.values()))


@pytest.mark.parametrize(
    ("size", "predictor"),
    [
        ((1, 12, 1), "surface"),
        ((2, 10, 2), "surface"),
        pytest.param((1, 70, 1), "both", marks=pytest.mark.slow),
        pytest.param((3, 16, 3), "both", marks=pytest.mark.slow),
    ],
)
def test_the_room_is_not_below_the_peak_of_the_scratch(size, predictor, monkeypatch):
    monkeypatch.setattr(TILE, 200)
    monkeypatch.setattr(PASSES, 3)
    scratch = Measured()
    passes = passes_of(streamers(90, *size, 180, dip=0), scratch, predictor)
    assert isinstance(passes.blocks, Tiles) == (size[0] > 1)
    Prediction(passes, scratch)
    assert scratch.peak <= passes.room() < 2 * scratch.peak


def size_of(thing):
    if isinstance(thing, dict):
        return size_of(list(thing.values()))
    if isinstance(thing, tuple | list):
        return sum(map(size_of, thing))
    return getattr(thing, "nbytes", 0)


@pytest.mark.slow
def test_no_job_grows_with_the_area(monkeypatch):
    monkeypatch.setattr(TILE, 32 * 16)
    monkeypatch.setattr(PASSES, 1)

    def largest_jobs(sail_lines, shots):
        sizes, scratch = {}, {}

        def noting(jobs, what, _):
            for job in jobs:
                (result,) = run([job])
                sizes[what] = max(sizes.get(what, 0), size_of((job, result)))
                yield result

        survey = streamers(150, sail_lines, shots, 2, 150, dip=0)
        Prediction(passes_of(survey, scratch, runner=noting), scratch)
        return sizes

    # Even the smaller is wider than a square with its margins.
    small, large = largest_jobs(16, 32), largest_jobs(32, 64)
    assert small["pass 1: multiplying"] and small.keys() == large.keys()
    assert {what: size for what, size in large.items() if size > 1.2 * small[what]} == {}
