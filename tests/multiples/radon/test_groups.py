"""Neighbouring gathers are solved together where they are alike, and only there."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import DEMULTIPLE, cli, error, python, tiny_line
from scipy import signal

import gpu_radon as gr
from gpu_radon.multiples.preparation import Given
from gpu_radon.multiples.radon import grouping
from gpu_radon.multiples.radon.options import Options
from gpu_radon.multiples.radon.pipeline import process
from gpu_radon.multiples.same_offsets import families
from gpu_radon.synthetic import marine_gather
from gpu_radon.velocity.prior import Prior

X = 60 + 70.0 * np.arange(24)


@cache
def over(depth, seed=4):
    return marine_gather(depth, X, 480, seed=seed)


def run(gathers, **options):
    data = np.array([g.data for g in gathers])
    return gr.demultiple(data, gathers[0].t, X, [g.velocity for g in gathers], **options)


def sizes(results):
    """The gathers of a group share their axis."""
    axes = [result.parameters.tobytes() for result in results]
    return [axes.count(axis) for axis in dict.fromkeys(axes)]


def scores(gathers, results):
    return np.array([g.score(r.primaries) for g, r in zip(gathers, results, strict=True)])


def test_a_group_is_as_clean_as_its_gathers_alone(backend):
    line = [over(400 + 0.5 * n) for n in range(5)]
    together = run(line, backend=backend.name)
    assert (
        sizes(together) == [5]
        and sizes(alone := run(line, group=False, backend="numba")) == [1] * 5
    )
    assert (scores(line, together) > scores(line, alone) - 1.5).all()
    assert error(together[3].predict(), line[3].data) < 0.1


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ([(400 + 0.3 * n + 70 * (n > 4),) for n in range(10)], [5, 5]),
        ([(400 + 13.4 * n,) for n in range(6)], [1] * 6),
        ([(400, seed) for seed in range(6)], [1] * 6),
    ],
    ids=["a fault", "15 degrees of dip", "unrelated"],
)
def test_gathers_that_differ_are_kept_apart(line, expected):
    gathers = [over(*one) for one in line]
    results = run(gathers, backend="numba")
    assert sizes(results) == expected
    assert (scores(gathers, results) > scores(gathers, run(gathers, group=False)) - 1.5).all()


def test_four_copies_in_a_batch_equal_one_alone(backend):
    (g,) = tiny_line(1)
    rest = g.t, g.offsets, g.velocity
    alone = gr.demultiple(g.data, *rest, backend=backend.name)
    together = gr.demultiple(np.array([g.data] * 4), *rest, backend=backend.name)
    assert min(gr.synthetic.decibels(alone.multiples, r.multiples) for r in together) > 40


def test_no_seam_shows_between_groups():
    line = [over(400 + 0.3 * n) for n in range(24)]
    results = run(line, backend="numba")
    errors = np.array([r.primaries - g.primaries for g, r in zip(line, results, strict=True)])
    stacks, truth = (
        np.array([gr.stack(gr.nmo(a, g.t, X, g.velocity)) for g, a in zip(line, part, strict=True)])
        for part in (errors, [g.primaries for g in line])
    )
    assert sizes(results) == [16, 8]
    # The jump across the seam is lost in the stack's own change from one CMP to the next.
    jump, usual = (np.linalg.norm(a[16] - a[15]) for a in (stacks, truth))
    assert jump < 0.5 * usual


def test_each_gather_keeps_its_own_scale_mutes_and_bad_traces():
    line = [over(400 + 0.5 * n) for n in range(6)]
    data = np.array([g.data for g in line])
    data[1] *= 1e6
    data[2, 5] = 0
    data[3, 9, 300] = 1e3
    results = gr.demultiple(data, line[0].t, X)
    assert sizes(results) == [6] and results[3].bad_traces == (9,)
    assert not results[2].primaries[5].any()
    assert line[1].score(results[1].primaries / 1e6) > line[0].score(results[0].primaries) - 1.5


def test_families_follow_the_offsets():
    streamer = [X + 25 * (n % 2) for n in range(40)]
    found = [one.tolist() for one in families(streamer)]
    assert sorted(map(len, found)) == [8, 8, 12, 12] and list(range(1, 24, 2)) in found
    scattered = list(np.sort(np.random.default_rng(0).uniform(X[0], X[-1], (30, X.size))))
    assert not families([X] * 3 + scattered + [X] * 3)


def navigated(metres):
    """Eight gathers whose offsets truly differ, and from which some traces are missing."""
    rng = np.random.default_rng(0)
    x = 50 + 60.0 * np.arange(24) + rng.normal(0, metres, (8, 24))
    g = gr.synthetic.marine_gather(300, x.ravel(), 400, seed=2)
    data, primaries = (a.reshape(8, 24, -1) for a in (g.data, g.primaries))
    for n in range(8):
        x[n, 3 * n], data[n, 3 * n], primaries[n, 3 * n] = np.nan, 0, 0
    return data, primaries, g.t, x, [Prior(g.velocity)] * 8


@pytest.mark.parametrize("metres, together", [(2, True), (9, False)])
def test_navigated_offsets_share_their_curves_if_the_move_is_small(metres, together):
    data, primaries, t, x, priors = navigated(metres)
    found = process(Given(data, t, x), priors, Options(), "numba")
    alone = process(Given(data, t, x), priors, Options(group=False), "numba")
    assert all(np.array_equal(r.parameters, found[0].parameters) for r in found) == together
    scores = [gr.synthetic.decibels(primaries, [r.primaries for r in rs]) for rs in (found, alone)]
    assert scores[0] > scores[1] - 1 > 15
    assert gr.synthetic.decibels(data[5][:, 150:], found[5].predict()[:, 150:]) > 18


def test_finely_sampled_data_is_fitted_at_4_ms_and_keeps_what_lies_above(marine):
    t = 0.002 * np.arange(-3, 800)
    data = np.pad(
        signal.resample_poly(marine.data, 2, 1, axis=1, window=("kaiser", 8)), ((0, 0), (3, 0))
    )
    hum = 0.002 * np.sin(2 * np.pi * 190 * t) * (data != 0)
    given = (data + hum).astype("f4"), t, marine.offsets, marine.velocity
    result = gr.demultiple(*given, start=0.81)
    plain = gr.demultiple(marine.data, marine.t, *given[2:], backend="numba", start=0.81)
    assert result._chain.step == 2 and result.model.shape[1] == result.t.size == 800
    assert marine.score((result.primaries - hum)[:, 3::2]) > marine.score(plain.primaries) - 1
    power = np.abs(np.fft.rfft(result.multiples * np.hanning(t.size))) ** 2
    assert power[:, 220:].sum() < 1e-3 * power.sum() and not result.multiples[:, t < 0.81].any()
    assert gr.synthetic.decibels(plain.predict(), result.predict()[:, 3::2]) > 17
    again = gr.demultiple(*given, mute=result.mute)
    assert gr.synthetic.decibels(result.multiples[:, 450:], again.multiples[:, 450:]) > 25


@pytest.mark.only_on("cuda-sim")
def test_the_device_moves_and_resamples_traces_alike(sim):
    data, _, _, x, priors = navigated(2)
    data = signal.resample_poly(data[:4, :13, :300], 2, 1, axis=2, window=("kaiser", 8))
    given = Given(data.astype("f4"), 0.002 * np.arange(600), x[:4, :13]), priors[:4], Options()
    ours, theirs = ([r.multiples for r in process(*given, b)] for b in ("cuda", "numba"))
    assert gr.synthetic.decibels(theirs, ours) > 30


def test_a_wide_band_is_fitted_at_its_own_sampling(marine):
    picks = marine.velocity[0] / 2, marine.velocity[1]
    assert (
        gr.demultiple(
            marine.data * np.hanning(400), marine.t / 2, marine.offsets / 2, picks
        )._chain.step
        == 1
    )


@pytest.mark.slow
def test_the_bytes_do_not_depend_on_the_threads(line):
    outputs = []
    for threads in "1", "3":
        flags = "--overwrite", "--backend", "numba"
        done = python("-m", "gpu_radon", *DEMULTIPLE, *flags, cwd=".", NUMBA_NUM_THREADS=threads)
        assert done.returncode == 0, done.stderr
        outputs.append(Path("out.sgy").read_bytes())
    assert outputs[0] == outputs[1]


@pytest.mark.parametrize(("flag", "largest"), [("--group", 4), ("--no-group", 1)])
def test_the_flag_says_whether_a_files_gathers_share_a_solve(tmp_path, monkeypatch, flag, largest):
    monkeypatch.chdir(tmp_path)
    gr.synthetic.write_segy("in.sgy", tiny_line(4))
    solved, launches = [], grouping.launches

    def watched(batch, groups, *rest):
        solved.extend(map(len, groups))
        return launches(batch, groups, *rest)

    monkeypatch.setattr(grouping, "launches", watched)
    cli(*DEMULTIPLE[:3], flag, "--backend", "numba")
    assert sum(solved) == 4 and max(solved) == largest
