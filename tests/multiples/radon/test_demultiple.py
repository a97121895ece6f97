from dataclasses import replace

import numpy as np
import pytest
from helpers import error

import gpu_radon as gr
from gpu_radon.inversion.methods import METHODS
from gpu_radon.synthetic import decibels, events, marine_gather


def run(gather, **options):
    given = {"data": gather.data, "t": gather.t, "offsets": gather.offsets}
    return gr.demultiple(**given | {"velocity": gather.velocity} | options)


@pytest.fixture(scope="module")
def pair():
    """One primary at 2500 m/s, and one multiple at 1600 m/s that crosses it."""
    t, x = 0.004 * np.arange(330), 40.0 * np.arange(28)
    primary, multiple = (events(t, np.hypot(*a)) for a in ((0.8, x / 2500), (0.75, x / 1600)))
    picks = np.array([0.0, 1.3]), np.array([2500.0, 2500.0])
    return gr.synthetic.Synthetic(primary + 2 * multiple, primary, t, x, picks)


def test_multiples_go_and_primaries_stay(backend, marine):
    result = run(marine, data=backend.put(marine.data), backend=backend.name)
    primaries, multiples = backend.get(result.primaries), backend.get(result.multiples)
    assert marine.score(marine.data) < -3 and marine.score(primaries) > 14
    np.testing.assert_allclose(primaries + multiples, marine.data, atol=1e-6)
    assert primaries.dtype == "f4" and not primaries[marine.data == 0].any()
    assert result.model.shape == result.mute.shape == (result.parameters.size, result.t.size)
    assert 0 < result.misfit < 0.02


@pytest.mark.parametrize(("depth", "floor"), [(450, 17), (900, 24)])
def test_full_size_gathers(depth, floor):
    gather = marine_gather(depth, seed=5)
    assert gather.score(run(gather).primaries) > floor
    assert decibels(gather.primaries, run(gather, data=gather.primaries).primaries) > 27


def test_trace_order_sign_unit_and_scale_do_not_matter(marine):
    expected, order = run(marine).primaries, np.random.default_rng(0).permutation(24)
    shuffled = run(marine, data=marine.data[order], offsets=marine.offsets[order])
    assert (shuffled.primaries == expected[order]).all()
    assert decibels(expected, run(marine, offsets=-marine.offsets).primaries) > 35
    feet = {"offsets": marine.offsets / 0.3048}
    feet["velocity"] = marine.velocity[0], marine.velocity[1] / 0.3048
    assert decibels(expected, run(marine, **feet).primaries) > 35
    for scale in np.float32([1e-20, 1e20]):
        assert decibels(expected, run(marine, data=marine.data * scale).primaries / scale) > 35


@pytest.mark.slow
def test_float64_and_integers(marine):
    double = run(marine, data=marine.data.astype(float)).primaries
    counts = run(marine, data=np.round(marine.data * 3000).astype("i2")).primaries
    assert (double.dtype, counts.dtype) == ("f8", "f4")
    assert min(marine.score(double), marine.score(counts / 3000)) > 13


def test_dead_traces_stay_dead_and_do_no_harm(backend, marine):
    alive = (np.arange(24) % 7 != 3)[:, None]
    holed = replace(marine, data=marine.data * alive, primaries=marine.primaries * alive)
    primaries = run(holed, backend=backend.name).primaries
    assert not primaries[~alive[:, 0]].any() and holed.score(primaries) > 12
    assert not run(marine, data=0 * marine.data, backend=backend.name).primaries.any()


def test_records_may_start_late_or_before_zero(marine):
    late = run(marine, data=marine.data[:, 60:], t=marine.t[60:]).primaries
    assert marine.score(np.c_[marine.data[:, :60], late]) > 13
    early = run(marine, data=np.c_[np.ones((24, 9)), marine.data], t=0.004 * np.arange(-9, 400))
    assert (early.primaries[:, :9] == 1).all() and marine.score(early.primaries[:, 9:]) > 13


@pytest.mark.parametrize(
    ("removing", "sparing"),
    [
        (gr.MoveoutMute(0.03, 0.06), gr.MoveoutMute(0.2, 0.3)),
        (gr.VelocityMute(85, 90), gr.VelocityMute(52, 56)),
        (
            gr.PolygonMute([(0.5, 1300), (0.5, 2000), (1.1, 2000), (1.1, 1300)]),
            gr.PolygonMute([(1.0, 1300), (1.0, 2000), (1.3, 1300)]),
        ),
    ],
)
def test_mutes_choose_what_is_removed(backend, pair, removing, sparing):
    options = {"backend": backend.name, "parameters": np.linspace(1450**-2, 3000**-2, 36) ** -0.5}
    assert decibels(pair.primaries, run(pair, mute=removing, **options).primaries) > 20
    assert decibels(pair.data, run(pair, mute=sparing, **options).primaries) > 20


def test_the_users_own_mute_and_the_taper(pair):
    first = run(pair, mute=gr.VelocityMute(60, 70), parameters=np.arange(1400.0, 3000, 25))
    assert first.mute[first.parameters == 1625, 200] == pytest.approx(0.5, abs=1e-4)
    swapped = run(
        pair, mute=(first.parameters > 2000)[:, None] * np.ones(330), parameters=first.parameters
    )
    assert decibels(pair.primaries, swapped.multiples) > 20


def test_start_band_and_stretch_limit_the_removal(marine):
    removed = run(marine, start=1.1).multiples
    assert not removed[:, marine.t < 1.1].any() and removed[:, marine.t > 1.2].any()
    spectrum = np.abs(np.fft.rfft(run(marine, band=(10, 25)).multiples)).mean(axis=0)
    f = np.fft.rfftfreq(400, 0.004)
    assert spectrum[f > 35].max() < 0.05 * spectrum.max()
    outside = gr.outer_mute(
        np.ones((24, 400)), marine.t, marine.offsets, marine.velocity, stretch=0.2
    )
    assert not run(marine, stretch=0.1).multiples[outside == 0].any()


def test_gain_is_taken_off_again(marine):
    decay = np.maximum(marine.t, 0.004).astype("f4") ** -2
    raw = run(marine, data=marine.data * decay, gain=2).primaries
    assert decibels(run(marine).primaries, raw / decay) > 30


def test_parabolic_on_corrected_and_uncorrected_gathers(backend, pair):
    t, x = pair.t, pair.offsets
    flat = events(t, [0.4 + 0 * x, 0.9 + 0 * x])
    data = flat + events(t, 0.8 + 0.2 * (x / x.max()) ** 2, -1.5)
    result = gr.demultiple(backend.put(data), t, x, kind="parabolic", backend=backend.name)
    assert decibels(flat, backend.get(result.primaries)) > 22
    assert (
        decibels(pair.primaries, run(pair, kind="parabolic", backend=backend.name).primaries) > 15
    )


@pytest.mark.parametrize("method", METHODS)
def test_every_method_of_invert_serves(pair, method):
    assert decibels(pair.primaries, run(pair, method=method).primaries) > 6


def test_a_batch_equals_its_gathers(backend, marine):
    other = marine_gather(380, marine.offsets * 0.8, 400, seed=3)
    fields = {
        n: np.array([getattr(g, n) for g in (marine, other)], float) for n in ("data", "offsets")
    }
    picks = [marine.velocity, other.velocity]
    batch = run(marine, **fields, velocity=picks, backend=backend.name)
    assert batch[0].parameters.size != batch[1].parameters.size
    for g, gather in enumerate([marine, other]):
        alone = run(gather, data=fields["data"][g], backend="numba")
        assert error(batch.primaries[g], alone.primaries) < 1e-5
        assert error(batch[g].model, alone.model) < 1e-5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": np.ones((400, 24))}, "transpose"),
        ({"data": np.ones(400)}, "shape"),
        ({"data": np.full((24, 400), np.inf)}, "NaN or infinity"),
        ({"t": np.arange(400.0) ** 1.01}, "even steps"),
        ({"t": np.arange(400.0) * 4}, "in seconds"),
        ({"offsets": np.zeros(24)}, "no moveout"),
        ({"velocity": ([0, 1], [1500, -1])}, "positive"),
        ({"velocity": ([0, 1], [1500])}, "2 times but 1"),
        ({"velocity": ([1, 0], [1500, 1600])}, "must rise"),
        ({"velocity": ([1500, 1600], [0.4, 1])}, "in that order"),
        ({"velocity": "fast"}, "pair"),
        ({"kind": "cubic"}, "choose one of"),
        ({"kind": "tan2"}, "leave the velocity out"),
        ({"band": (40, 10)}, "low, high"),
        ({"band": (200, 300)}, "Nyquist"),
        ({"mute": np.ones((3, 3))}, "the panel"),
        ({"mute": gr.PolygonMute([(9, 1), (9, 2), (8, 1)])}, "misses the panel"),
        ({"kind": "parabolic", "mute": gr.VelocityMute()}, "hyperbolic kind"),
    ],
)
def test_bad_input_is_named(marine, change, message):
    with pytest.raises(gr.InputError, match=message):
        run(marine, **change)


def test_a_finer_sampling_does_as_well(marine):
    fine = np.fft.irfft(np.fft.rfft(marine.data, 800), 3200)[:, :1600] * 4
    fine *= np.repeat(marine.data != 0, 4, axis=1)
    primaries = run(marine, data=fine.astype("f4"), t=0.001 * np.arange(1600)).primaries
    assert marine.score(primaries[:, ::4]) > marine.score(run(marine).primaries) - 1.5


def test_nothing_is_removed_above_the_first_multiple():
    g = gr.synthetic.marine_gather(1400, 21 + 53.0 * np.arange(92), 1100)
    result, early = gr.demultiple(g.data, g.t, g.offsets, g.velocity), g.t < 3.6
    assert decibels(g.primaries[:, early], result.primaries[:, early]) > 45
    assert g.score(result.primaries) > g.score(g.data) + 10  # while below it the multiples go
