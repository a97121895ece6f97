"""The five stages make up `demultiple`, and each can be edited or replaced."""

import pickle
from contextlib import closing

import numpy as np
import pytest
from helpers import error, tiny_line

import gpu_radon as gr
from gpu_radon import stages
from gpu_radon.survey.resume.journal import Journal, Record
from gpu_radon.synthetic import decibels

pytestmark = pytest.mark.filterwarnings("ignore::gpu_radon.DoubtWarning")


@pytest.fixture(scope="module")
def gathers(marine):
    return stages.prepare(marine.data, marine.t, marine.offsets, backend="numba")


@pytest.fixture(scope="module")
def trend(gathers):
    return stages.analyse(gathers)


@pytest.fixture(scope="module")
def panel(gathers, trend):
    return stages.fit(gathers, trend)


def run(g, *given, **options):
    return gr.demultiple(g.data, g.t, g.offsets, *given, backend="numba", **options)


def codes(found):
    return [doubt.code for doubt in found.doubts]


@pytest.mark.parametrize("batch", [False, True], ids=["a gather", "a group and a lone gather"])
def test_the_stages_compose_to_demultiple(backend, batch):
    line = tiny_line(4)
    t, x = line[0].t, line[0].offsets
    line.append(gr.synthetic.marine_gather(150, x, t.size, seed=5))
    data = backend.put([g.data for g in line] if batch else line[0].data)
    gathers = stages.prepare(data, t, x, backend=backend.name)
    trends = stages.analyse(gathers)
    panel = stages.fit(gathers, trends)
    multiples = stages.separate(panel, trends)
    verdicts = stages.check(gathers, multiples, trends)
    results = gr.demultiple(data, t, x, backend=backend.name)
    assert backend.get(multiples).any()
    np.testing.assert_array_equal(backend.get(multiples), backend.get(results.multiples))
    models = backend.get(panel.model)
    each = (results, verdicts, models) if batch else ([results], [verdicts], [models])
    for result, verdict, model in zip(*each, strict=True):
        assert (verdict.stack_loss, verdict.removed) == (result.stack_loss, result.removed)
        assert error(model[: result.parameters.size], backend.get(result.model)) < 1e-6


def test_a_stage_names_the_one_that_must_come_before(marine, gathers, trend):
    with pytest.raises(gr.InputError, match=r"what stages\.prepare gave, not ndarray"):
        stages.analyse(marine.data)
    with pytest.raises(gr.InputError, match=r"what stages\.analyse gave"):
        stages.fit(gathers, marine.velocity)
    with pytest.raises(gr.InputError, match=r"what stages\.fit gave, not Gathers"):
        stages.separate(gathers, trend)
    with pytest.raises(gr.InputError, match="fit takes no mute"):
        stages.fit(gathers, trend, mute=gr.VelocityMute())
    with pytest.raises(gr.InputError, match="multiples have shape"):
        stages.check(gathers, marine.data[1:], trend)


def test_a_solver_of_the_users_gets_the_problem_and_the_options(marine):
    seen = []

    def solver(op, data, **options):
        seen.append(options)
        return gr.invert(op, data, "least-squares", **options).model

    result = run(marine, method=solver, iterations=30)
    assert seen == [{"iterations": 30}]
    assert decibels(marine.data, result.predict()) > 15
    assert marine.score(result.primaries) > marine.score(marine.data) + 3
    assert not run(marine, method=lambda op, _: np.zeros(op.dims)).multiples.any()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": lambda op, _: (np.zeros(op.dims), 0)}, "gave a tuple"),
        ({"method": lambda *_: np.zeros(3)}, r"gave shape \(3,\)"),
        ({"method": lambda op, _: np.full(op.dims, np.nan)}, "the solver's model"),
        ({"method": print, "misfit": "huber"}, "its own misfit"),
        ({"mute": lambda *_: np.ones(3)}, r"the mute gave shape \(3,\)"),
        ({"threshold": 0.1}, "takes no threshold"),
        ({"method": "fista", "rounds": 2}, "takes no rounds"),
        ({"iterations": 0}, "iterations"),
    ],
)
def test_what_cannot_be_used_is_refused(marine, options, words):
    with pytest.raises(gr.InputError, match=words):
        run(marine, **options)


@pytest.mark.parametrize(
    ("fixed", "name", "loose", "tight"),
    [
        ({}, "iterations", 2, 24),
        ({"iterations": 4}, "rounds", 1, 4),
        ({"method": "least-squares"}, "iterations", 2, 10),
        ({"method": "least-squares", "iterations": 10}, "damping", 10, 1e-4),
        ({"method": "least-squares", "iterations": 10}, "tolerance", 0.5, 0),
        ({"method": "fista", "iterations": 20}, "threshold", 0.5, 0.001),
    ],
)
def test_the_solvers_options_set_how_close_the_fit_is(marine, fixed, name, loose, tight):
    worse, better = (run(marine, **fixed, **{name: value}).misfit for value in (loose, tight))
    assert better < 0.8 * worse


def test_a_function_mutes_as_its_array_does(marine, panel, trend):
    def slow(tau, velocity):
        return (tau > 0.7) & (velocity < 1560)

    weights = slow(panel.t, panel.parameters[:, None])
    result = run(marine, mute=slow)
    np.testing.assert_array_equal(result.mute, weights)
    assert marine.score(result.primaries) > marine.score(marine.data) + 3
    for mute in slow, weights:
        np.testing.assert_array_equal(stages.separate(panel, trend, mute=mute), result.multiples)


def test_a_users_mute_is_never_told_that_nothing_is_removed(marine):
    flat = gr.nmo(marine.data, marine.t, marine.offsets, marine.velocity)
    given = flat, marine.t, marine.offsets
    assert "nothing is removed" in gr.demultiple(*given).doubts[0]
    result = gr.demultiple(*given, mute=lambda tau, _: tau > 0.8)
    assert result.multiples.any() and "nothing is removed" not in " ".join(result.notes)


def test_a_flattened_gathers_mute_gives_its_multiples_again(marine):
    flat = gr.nmo(marine.data, marine.t, marine.offsets, marine.velocity)
    given = flat, marine.t, marine.offsets, None, "parabolic"
    result = gr.demultiple(*given)
    assert result.removed > 0.02
    assert decibels(result.multiples, gr.demultiple(*given, mute=result.mute).multiples) > 28


def test_an_edited_trend_is_a_copy_that_is_taken_exactly(marine, trend):
    times, velocities = trend.velocity
    edited = trend.replace(velocity=(times, 0.98 * velocities), sea_floor=0.55, eta=([1], 0.05))
    assert trend.sea_floor == pytest.approx(0.4, abs=0.03) and trend.eta is None
    result = run(marine, edited)
    np.testing.assert_array_equal(result.velocity, (times, 0.98 * velocities))
    np.testing.assert_array_equal(result.eta, ([1], [0.05]))
    assert (result.sea_floor, result.sea_floor_source) == (0.55, "given")
    assert result.multiples.any() and not result.multiples[:, marine.t < 1].any()
    plain = edited.replace(eta=None, sea_floor=None)
    assert plain.eta is None and plain.sea_floor is None


def test_a_results_trend_gives_the_result_again(marine):
    first = run(marine)
    assert decibels(first.multiples, run(marine, first.trend).multiples) > 40


def test_an_ellipse_can_be_put_in_and_taken_out(trend):
    edited = trend.replace(primary_ellipse=([1], 0.1, 30))
    _, sizes, azimuths = edited.primary_ellipse
    assert sizes == pytest.approx(0.1) and azimuths == pytest.approx(30)
    assert edited.replace(primary_ellipse=None).primary_ellipse is None


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"water": 1480}, "no water to change"),
        ({"velocity": ([0, 1], [1500, -1])}, "positive"),
        ({"eta": 0.1}, r"must be \(times, values\)"),
        ({"eta": ([0, 1, 2], [0, 0.1])}, "a value for each time"),
        ({"eta": ([1, 0], 0.1)}, "must rise"),
        ({"eta": ([1], -0.6)}, "above -0.5"),
        ({"primary_ellipse": ([1], 0.1)}, "sizes, azimuths"),
        ({"multiple_ellipse": ([1], 30, 0.1)}, "below 1"),
        ({"sea_floor": -1}, "sea_floor"),
        ({"delay": 80}, "after the delay"),
    ],
    ids=str,
)
def test_a_wrong_edit_is_refused(trend, changes, words):
    with pytest.raises(gr.InputError, match=words):
        trend.replace(**changes)


def test_a_flat_gathers_trend_has_no_velocities(marine, gathers):
    flat = gr.nmo(marine.data, marine.t, marine.offsets, marine.velocity)
    trend = stages.analyse(stages.prepare(flat, marine.t, marine.offsets, kind="parabolic"))
    with pytest.raises(gr.InputError, match="the gather is flat"):
        trend.replace(velocity=marine.velocity)
    with pytest.raises(gr.InputError, match="not that of hyperbolic gathers"):
        stages.fit(gathers, trend)


def test_multiples_from_anywhere_are_judged(marine, gathers, trend):
    true, half, none = (
        stages.check(gathers, multiples, trend)
        for multiples in (marine.data - marine.primaries, marine.data / 2, 0 * marine.data)
    )
    share = ((marine.data - marine.primaries) ** 2).sum() / (marine.data**2).sum()
    assert "lost" not in codes(true) and true.removed == pytest.approx(share, rel=1e-3)
    assert (half.stack_loss, half.removed) == pytest.approx((0.5, 0.25), abs=1e-3)
    assert "stack-loss" in codes(half) and half.notes[-1] == half.doubts[-1]
    assert (none.stack_loss, none.removed, none.doubts) == (0, 0, ())


def test_a_doubts_code_survives_pickling_and_the_journal(marine, gathers, trend, tmp_path):
    verdict = stages.check(gathers, marine.data, trend)
    with closing(Journal(tmp_path / "journal", {}, False)) as journal:
        journal.add([Record("processed", 0, doubts=verdict.doubts)])
    with closing(Journal(tmp_path / "journal", {}, False)) as journal:
        (record,) = journal
    for copy in record, pickle.loads(pickle.dumps(verdict)):
        assert tuple(copy.doubts) == verdict.doubts and codes(copy) == ["stack-loss", "lost"]
