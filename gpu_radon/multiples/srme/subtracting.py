"""Gathers less their predicted multiples, and less what Radon then finds where those lie."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, irfft, module_of, move, ratio, to_host
from ...core.errors import Doubt
from ...fitting.batch import PreparedBatch
from ...fitting.fitter import Fitter
from ...operators.filters import fft_size, ramp, resample, smooth_rows
from ...signal import flow
from ...signal.normal_moveout import unflatten
from ...velocity.prior import Prior
from ...velocity.trend import Trend
from ..dispatch import Share, share_out
from ..preparation import Given, analyse, prepare
from ..radon.fit import fit
from ..radon.options import Options
from ..radon.result import Demultiple, results
from ..radon.separation import separate
from ..subtraction import hats
from ..verdict import Grounds, check

# The local match. Freer ones fit the primaries, which costs the stack up to 10 dB.
_NODES = 4  # along the offsets
_NODE_PERIODS = 15  # between them in time
_CAUTION = 3.0  # ridge, in energies of the primaries: the louder those, the less is changed
_CAUTION_IF_INTERPOLATED = 0.4
_QUIET = 0.1  # of the usual energy: silence earns no more weight than this does

_ENERGY_PERIODS = 1.1
_ENERGY_TRACES = 6  # passes of a three-trace mean
# Shares of the prediction's energy. Beside a good one, Radon finds under 0.08 of it even over
# structure. In shallow water it finds about 0.3, and taking all that would harm the stack.
_POOR = 0.6  # from which Radon may take as much as the prediction has
_STEEPNESS = 3
_FAIR = 0.02, 0.06
_LOUD = 0.1, 0.35  # of the local energy: from there, all that is as slow as water goes too
_LEAST_ERROR = 0.003
_FLAWLESS = 1e-4
_MATERIAL = 0.03  # what Radon must take for its doubts to count
_SILENT = 1e-20

# Beside a prediction in 3-D, Radon cleans the gathers and would harm the stack.
_TAKEN = 0.7  # of what it finds
_SPARED = 0.8  # of the part of that which stacks along the primaries
_STRETCH = 2.0  # the most that is stacked, of the time over τ


class Matching(NamedTuple):
    """How a prediction is subtracted. Whatever is None is automatic."""

    srme_balance: float | None = None  # the share that is taken of what Radon then finds
    match_window: tuple[float, float] | None = None  # in seconds, and in offset
    interpolated: bool = False  # as between streamers, which makes any prediction only fair


def _energy(fitter: Fitter, traces: Array) -> Array:
    energy = fitter.smooth(traces * traces, _ENERGY_PERIODS)
    for _ in range(_ENERGY_TRACES):
        energy = smooth_rows(energy, 1 / 3)
    return energy


def _variations(fitter: Fitter, traces: Array) -> list[Array]:
    """Their combinations scale the traces, turn their phase, tilt their spectrum, or shift them."""
    xp = fitter.backend.xp
    nt = fitter.t.size
    size = fft_size(nt + nt // 8)
    (tilt,) = fitter.upload(np.fft.rfftfreq(size) * fitter.cycles[:, None, None] - 1)
    spectra = xp.fft.rfft(traces, n=size)
    changed = 1j * spectra, tilt * spectra, 1j * tilt * spectra
    return [traces, *(irfft(one, size)[..., :nt] for one in changed)]


def _matched(fitter: Fitter, offsets: np.ndarray, predicted: Array, how: Matching) -> Array:
    """The prediction, mended for what one filter for a whole line cannot know."""
    xp = fitter.backend.xp
    t = fitter.t
    distances = np.abs(offsets)
    seconds, width = how.match_window or (_NODE_PERIODS * np.median(fitter.periods), None)
    nodes = min(2 + int(np.ptp(t) / seconds), t.size)
    columns = _NODES if width is None else min(2 + int(distances.max() / width), offsets.shape[1])
    across, down = fitter.upload(
        hats(ratio(distances, distances.max(axis=1, keepdims=True)), columns),
        hats(np.linspace(0, 1, t.size), nodes),
    )
    basis = _variations(fitter, predicted)
    left = (fitter.data - predicted) * fitter.live
    energy = _energy(fitter, left)
    usual = (energy**0.5).mean(axis=1, keepdims=True) ** 2
    weights = ratio(fitter.live, energy + _QUIET * usual + 1e-12)

    def sums(values: Array) -> Array:
        return (across @ (values * weights) @ down.T).astype("float64")

    normal = xp.stack([xp.stack([sums(a * b) for a in basis], -1) for b in basis], -1)
    ridge = (
        (_CAUTION_IF_INTERPOLATED if how.interpolated else _CAUTION) * sums(left * left)
        + 1e-4 * normal[..., 0, 0]
        + 1e-9
    )
    normal += ridge[..., None, None] * xp.eye(len(basis))
    right = xp.stack([sums(a * left) for a in basis], -1)
    change = xp.linalg.solve(normal, right[..., None]).astype(predicted.dtype)
    fields = (across.swapaxes(1, 2) @ change[..., n, 0] @ down for n in range(len(basis)))
    return sum((field * one for field, one in zip(fields, basis, strict=True)), predicted)


def _error(ours: Array, theirs: Array, loudness: Array) -> Array:
    """(gathers, 1, 1): the usual share of the prediction's energy that Radon finds beside it.

    It is judged by the `loudness` of the multiples among all events.
    """
    xp = module_of(ours)
    weights = loudness * (theirs > 0)
    logs = xp.log((theirs / (ours + _SILENT)).clip(_FLAWLESS, 1 / _FLAWLESS))
    return xp.exp(
        ratio(*(one.sum(axis=(1, 2), keepdims=True) for one in (weights * logs, weights)))
    )


def _off_the_stack(gathers: PreparedBatch, trends: Sequence[Trend], rest: Array) -> Array:
    """What Radon finds, less most of what that would take from the stack."""
    t, fitter = gathers.t, gathers.fitter
    spared = []
    for traces, live, offsets, trend in zip(
        rest, gathers.live, gathers.true_offsets, trends, strict=True
    ):
        assert trend.velocity is not None
        velocity = np.interp(t, *trend.velocity)
        arrivals = np.hypot(t, offsets[:, None] / velocity)
        places, used = fitter.upload((arrivals - t[0]) / (t[1] - t[0]), arrivals < _STRETCH * t)
        used *= live.max(axis=1, keepdims=True)
        stack = ratio((resample(traces, places) * used).sum(axis=0), used.sum(axis=0))
        spared.append(unflatten(stack * used, t, offsets, velocity))
    return _TAKEN * (rest - _SPARED * fitter.backend.xp.stack(spared) * (rest != 0))


def _beside(gathers: PreparedBatch, matched: Array, rest: Array, surest: Array) -> Array:
    """What Radon may take of the `rest` that it finds beside a prediction.

    A good prediction leaves little, and whatever is slow beside it is a primary. Beside a fair one,
    the `surest` multiples go wherever it is loud, and beside a poor one all of them.
    """
    fitter = gathers.fitter
    ours = _energy(fitter, matched)
    loudness = ratio(ours, ours + _energy(fitter, (fitter.data - matched - rest) * fitter.live))
    theirs = _energy(fitter, rest)
    error = _error(ours, theirs, loudness)
    surest = gathers.adopt(surest) * ramp(loudness, *_LOUD) * ramp(error, *_FAIR)
    most = (_LEAST_ERROR + (error / _POOR) ** _STEEPNESS) * ours
    return surest + ratio(module_of(rest).minimum(most, theirs), theirs) * (rest - surest)


def within_limits(multiples: Array, t: np.ndarray, options: Options) -> Array:
    """In the user's band, and from their start."""
    if options.band is not None:
        multiples = flow.bandpass(multiples, t[1] - t[0], options.band)
    allowed = t >= (-np.inf if options.start is None else options.start)
    return multiples * move(allowed, module_of(multiples), multiples.dtype)


class Predictions(NamedTuple):
    """Of a batch, and laid out as it is."""

    multiples: np.ndarray
    covered: np.ndarray  # (gathers, traces): one for a whole prediction, and zero for none
    doubts: Sequence[tuple[Doubt, ...]]


def _jointly(
    trend: Trend, radon: Grounds, doubts: tuple[Doubt, ...], predicted: float, rest: float
) -> tuple[Trend, Grounds]:
    """The grounds of both methods, which removed these energies. A prediction needs no moveout."""
    supported = radon.supported
    if supported is not None and predicted + rest > 0:
        supported = (predicted + supported * rest) / (predicted + rest)
    if rest < _MATERIAL * predicted:
        trend, radon = replace(trend, doubts=()), radon._replace(doubts=())
    excused = radon.excused or predicted > rest
    radon = radon._replace(supported=supported, excused=excused, predicted=predicted > 0)
    return trend, radon._replace(doubts=radon.doubts + doubts)


def _fitting(batch: PreparedBatch, predicted: np.ndarray, options: Options, how: Matching) -> Array:
    unmatched = batch.adopt(predicted)
    matched = _matched(batch.fitter, batch.true_offsets, unmatched, how)
    # The variations ring ahead of the first multiple.
    return within_limits(matched, batch.t, options) * (batch.recorded * (unmatched != 0))


def subtract_batch(
    given: Given,
    predictions: Predictions,
    priors: Sequence[Prior],
    options: Options,
    backend: str,
    panels: bool = True,
    how: Matching = Matching(),  # noqa: B008
) -> list[tuple[Demultiple, np.ndarray | None]]:
    """Each gather's result and, with `panels`, the part of its multiples that was predicted."""

    def stages(share: Share) -> list[tuple[Demultiple, np.ndarray | None]]:
        own, known = share.members, [priors[g] for g in share.members]
        gathers = prepare(
            given.take(own), backend, options.kind, options.robust, share.same_offsets
        )
        trends = analyse(gathers, known, options)
        matched = _fitting(gathers, predictions.multiples[own], options, how)
        fitted = fit(gathers.less(matched), trends, options)
        balanced = options.mute is None and not options.moveout_only
        sure = balanced and how.srme_balance is None and not how.interpolated
        found = separate(fitted, trends, options, sure)
        rest = gathers.adopt(found.multiples)
        if balanced:
            covered = gathers.in_order(predictions.covered[own])
            (cover,) = gathers.fitter.upload(covered[..., None])
            if how.srme_balance is not None:
                taken = how.srme_balance * rest
            elif found.surest is not None:
                taken = _beside(gathers, matched, rest, found.surest)
            else:
                taken = _off_the_stack(gathers, trends, rest)
            rest += cover * (taken - rest)

        energies = [((part * gathers.live) ** 2).sum(axis=(1, 2)) for part in (matched, rest)]
        sizes = to_host(module_of(rest).stack(energies)).tolist()
        doubts = [predictions.doubts[g] for g in own]
        trends, grounds = zip(*map(_jointly, trends, found.grounds, doubts, *sizes), strict=True)
        found = found._replace(multiples=gathers.restore(matched + rest))
        verdicts = check(gathers, found.multiples, trends, grounds)
        made = results(gathers, known, trends, fitted, found, verdicts, share.notes, panels)
        first = to_host(gathers.restore(matched)) if panels else [None] * len(made)
        return list(zip(made, first, strict=True))

    return share_out(stages, given, options.groups, backend)
