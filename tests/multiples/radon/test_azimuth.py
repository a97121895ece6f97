"""Wide-azimuth bins: the ellipses are found, used, and left out where they are not needed."""

from functools import cache

import numpy as np
import pytest
from helpers import analysed

import gpu_radon as gr
from gpu_radon.synthetic import decibels, events, marine_survey
from gpu_radon.velocity.prior import Prior

pytestmark = pytest.mark.filterwarnings("ignore::gpu_radon.DoubtWarning")
T = 0.004 * np.arange(500)
_rng = np.random.default_rng(0)
X, AZIMUTHS = 2000 * np.sqrt(_rng.uniform(0.002, 1, 64)), _rng.uniform(0, 360, 64)
PRIMARIES = (
    (0.5, 1500, 1),
    (0.8, 1650, 0.4),
    (1.15, 1850, 0.4),
    (1.4, 2000, -0.4),
    (1.65, 2150, 0.4),
)
MULTIPLES = (1.0, 1500, -0.7), (1.3, 1594, -0.5), (1.5, 1500, 0.5), (1.65, 1751, -0.5)


def along(table, ellipses, sizes=1.0, azimuths=AZIMUTHS):
    tau, velocity, size = np.array(table).T[..., None]
    e, fast = np.broadcast_to(ellipses, (len(table), 2)).T[..., None]
    x = X * np.sqrt(1 - e * np.cos(np.radians(azimuths - fast)) ** 2)
    return events(T, np.hypot(tau, x / velocity), size * sizes).astype("f4")


@cache
def two_ellipses():
    primaries = along(PRIMARIES, (0.1, 30))
    return primaries + along(MULTIPLES, (0.2, 110)), primaries


def noise(seed):
    hiss = events(T, T[:, None] + 0 * X, np.random.default_rng(seed).normal(size=(T.size, X.size)))
    return hiss / hiss.std()


def late(truth, found):
    seen = gr.outer_mute(np.ones_like(truth), T, X, 1700) * (T > 0.9)
    return decibels(truth * seen, found * seen)


def at(ellipse, time):
    return [np.interp(time, ellipse[0], part) for part in ellipse[1:]]


def test_each_kind_has_its_own_ellipse():
    data, primaries = two_ellipses()
    result = gr.demultiple(data, T, X, azimuths=AZIMUTHS)
    assert at(result.primary_ellipse, 1.4) == pytest.approx([0.1, 30], rel=0.06)
    assert at(result.multiple_ellipse, 1.5) == pytest.approx([0.2, 110], rel=0.06)
    assert late(primaries, result.primaries) > 17 and not result.doubts
    assert abs(result.stack_loss) < 0.1
    assert late(data, result.predict()) > 17


def test_without_azimuths_the_primaries_are_kept_or_the_jitter_is_a_doubt():
    data, primaries = two_ellipses()
    result = gr.demultiple(data, T, X)
    assert late(primaries, result.primaries) > 17 or "jitter" in [d.code for d in result.doubts]


def test_noise_is_no_jitter():
    data = along(PRIMARIES + MULTIPLES, (0, 0))
    result = gr.demultiple(data + 0.6 * noise(1) * data.std(), T, X)
    assert result.misfit > 0.1 and not any("jitters" in doubt for doubt in result.doubts)


def test_vectors_are_offsets_and_azimuths():
    angles = np.radians(AZIMUTHS)
    vectors = X[:, None] * np.c_[np.sin(angles), np.cos(angles)]
    result = gr.demultiple(two_ellipses()[0][None], T, vectors)[0]
    assert at(result.primary_ellipse, 1.4) == pytest.approx([0.1, 30], rel=0.06)
    with pytest.raises(gr.InputError, match="one or the other"):
        gr.demultiple(two_ellipses()[0], T, vectors, azimuths=AZIMUTHS)
    with pytest.raises(gr.InputError, match="one for each trace"):
        gr.demultiple(two_ellipses()[0], T, X, azimuths=AZIMUTHS[1:])


@pytest.mark.parametrize("narrow", [False, True], ids=["circles", "narrow azimuths"])
def test_an_ellipse_that_does_not_show_changes_nothing(narrow):
    azimuths = 40 + AZIMUTHS / 60 if narrow else AZIMUTHS
    data = along(PRIMARIES + MULTIPLES, (0.1 * narrow, 0), azimuths=azimuths)
    result = gr.demultiple(data, T, X, azimuths=azimuths)
    assert result.primary_ellipse is None
    np.testing.assert_array_equal(result.primaries, gr.demultiple(data, T, X).primaries)


def test_ellipses_change_from_bed_to_bed():
    own = [(0, 0), (0.05, 0), (0.15, 150), (0.12, 60), (0.2, 20)]
    primaries = along(PRIMARIES, own)
    data = primaries + along(MULTIPLES, [(0, 0), (0.1, 40), (0, 0), (0.15, 130)])
    result = gr.demultiple(data, T, X, azimuths=AZIMUTHS)
    for (time, *_), (e, fast) in zip(PRIMARIES[2:], own[2:], strict=True):
        assert at(result.primary_ellipse, time) == pytest.approx([e, fast], rel=0.2)
    assert late(primaries, result.primaries) > 14


@pytest.mark.parametrize("avo, within", [(False, 0.06), (True, 0.01)])
def test_amplitudes_against_azimuth_survive(avo, within):
    turns = X / X.max() * np.exp(2j * np.radians(AZIMUTHS))
    terms, wanted = np.c_[np.ones(X.size), turns.real, turns.imag], [1, -0.3, 0.25]
    data = along(PRIMARIES, (0.1, 30), terms @ wanted) + along(MULTIPLES, (0.2, 110))
    found = gr.demultiple(data, T, X, azimuths=AZIMUTHS, avo=avo).primaries
    pulse = along(PRIMARIES[3:4], (0.1, 30))
    sizes = (found * pulse).sum(axis=1) / (pulse**2).sum(axis=1)
    assert np.linalg.lstsq(terms, sizes, rcond=None)[0] == pytest.approx(wanted, abs=within)


@pytest.mark.parametrize("flattened", [False, True])
def test_parabolas_follow_ellipses_too(flattened):
    data, primaries = two_ellipses()
    picks = np.array(PRIMARIES)[:, 0], 1.025 * np.array(PRIMARIES)[:, 1]
    if flattened:
        data, primaries = (gr.nmo(a, T, X, picks, stretch=0.3) for a in (data, primaries))
    given = data, T, X, None if flattened else picks, "parabolic"
    blind, seen = (
        late(primaries, gr.demultiple(*given, azimuths=a).primaries) for a in (None, AZIMUTHS)
    )
    assert seen > blind + 4


def test_fractured_beds_are_cleaned_and_dipping_ones_spared():
    (g,) = marine_survey(1, 1, floor_dip=0, bed_dip=0, fractures=0.15)
    blind, seen = (
        g.score(gr.demultiple(g.data, g.t, g.offsets, azimuths=a).primaries)
        for a in (None, g.azimuths)
    )
    assert seen > blind + 8
    (g,) = marine_survey(1, 1, seed=1)
    assert g.score(gr.demultiple(g.primaries, g.t, g.offsets, azimuths=g.azimuths).primaries) > 20


def test_neighbours_show_what_a_noisy_bin_cannot():
    data = along(PRIMARIES + MULTIPLES, (0.15, 30))
    data = (data + 4 * noise(2) * data.std()).astype("f4")[None]
    shape = -0.15 / 1.85 * np.exp(2j * np.radians(30))
    prior = Prior(tuple(np.array(PRIMARIES).T[:2]))

    def error(prior):
        found = analysed(data, T, X, [prior], "numba", AZIMUTHS)[0].ellipses
        return np.abs((found.shapes[:, 25:] if found else 0) - shape).mean()

    helped = error(prior._replace(shapes=(T[[0, -1]], np.full((2, 2), shape))))
    assert helped < min(0.015, error(prior) / 2)


@pytest.mark.only_on("cuda-sim")
def test_the_device_finds_the_same_ellipses(sim):
    data = two_ellipses()[0][:40, :420]
    given = data, T[:420], X[:40]
    ours, theirs = (
        gr.demultiple(*given, azimuths=AZIMUTHS[:40], backend=b) for b in ("cuda", "numba")
    )
    assert at(ours.multiple_ellipse, 1.3) == pytest.approx(
        at(theirs.multiple_ellipse, 1.3), rel=0.01
    )
    assert decibels(theirs.primaries, ours.primaries) > 20


def test_noise_makes_no_ellipse():
    data = along(PRIMARIES + MULTIPLES, (0, 0))
    data = np.array([data + 2.5 * data.std() * noise(seed) for seed in range(4)], "f4")
    trends = analysed(data, T, X, [Prior()] * 4, "numba", AZIMUTHS)
    assert not any(trend.ellipses for trend in trends)


def test_among_neighbours_with_ellipses_a_clear_circle_stays_one():
    prior = Prior(shapes=(T[[0, -1]], np.full((2, 2), 0.002 + 0j)))
    data = along(PRIMARIES + MULTIPLES, (0, 0))[None]
    assert analysed(data, T, X, [prior], "numba", AZIMUTHS)[0].ellipses is None


def test_without_multiples_their_ellipse_is_that_of_the_primaries():
    data = along(PRIMARIES, (0.1, 30))
    data = (data + 0.1 * data.std() * noise(0)).astype("f4")
    result = gr.demultiple(data, T, X, azimuths=AZIMUTHS)
    assert at(result.multiple_ellipse, 1.4) == pytest.approx([0.1, 30], rel=0.06)


def test_a_bins_traces_are_sorted_so_that_its_multiples_run_on():
    gathers = gr.stages.prepare(two_ellipses()[0], T, X, azimuths=AZIMUTHS)
    (fitted,) = gr.stages.fit(gathers, gr.stages.analyse(gathers)).parts
    order = fitted.batch.order[0]
    distances = X * np.sqrt(1 - 0.2 * np.cos(np.radians(AZIMUTHS - 110)) ** 2)
    path, by_offset = (np.abs(np.diff(distances[o])).sum() for o in (order, X.argsort()))
    assert path < 1.2 * np.ptp(distances) < by_offset
