"""Gathers less their predicted multiples, and less what Radon then finds where those lie."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array, move, ratio, to_host
from ...fitting.batch import PreparedBatch, prepare, reordered
from ...fitting.fitter import Fitter
from ...operators.filters import fft_size, smooth_rows
from ...signal import flow
from ...velocity.picking import Trend
from ...velocity.prior import Prior
from ...velocity.table import Function
from .. import witnesses
from ..guard import Guard
from ..radon.dispatch import process_batch
from ..radon.options import Options
from ..radon.pipeline import pick
from ..radon.result import Demultiple
from ..subtraction import hats

# The local match. Freer ones fit the primaries, which costs the stack up to 10 dB.
_NODES = 4  # along the offsets
_NODE_PERIODS = 15  # between them in time
_CAUTION = 1.0  # ridge, in energies of the primaries: the louder those, the less is changed
_ROUNDS = 2
_QUIET = 0.1  # of the usual energy: silence earns no more weight than this does

_ENERGY_PERIODS = 1.1
_ENERGY_TRACES = 6  # passes of a three-trace mean
_EVEN_SUPPORT = 0.3  # of the primaries' energy: where the prediction has this, Radon removes half
# Multiples that lag little are gone already, so the mute can keep well clear of the primaries.
_SLOWER = 0.04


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
    return [traces, *(xp.fft.irfft(one, n=size)[..., :nt] for one in changed)]


def _matched(fitter: Fitter, offsets: np.ndarray, predicted: Array) -> Array:
    """The prediction, mended for what one filter for a whole line cannot know."""
    xp = fitter.backend.xp
    t = fitter.t
    distances = np.abs(offsets)
    nodes = 2 + int(np.ptp(t) / np.median(fitter.periods) / _NODE_PERIODS)
    across, down = fitter.upload(
        hats(ratio(distances, distances.max(axis=1, keepdims=True)), _NODES),
        hats(np.linspace(0, 1, t.size), nodes),
    )
    basis = _variations(fitter, predicted)
    left = (fitter.data - predicted) * fitter.live
    matched = predicted
    for _ in range(_ROUNDS):
        primaries = (fitter.data - matched) * fitter.live
        energy = _energy(fitter, primaries)
        usual = (energy**0.5).mean(axis=1, keepdims=True) ** 2
        weights = ratio(fitter.live, energy + _QUIET * usual + 1e-12)

        def sums(values: Array, weights: Array = weights) -> Array:
            return (across @ (values * weights) @ down.T).astype("float64")

        normal = xp.stack([xp.stack([sums(a * b) for a in basis], -1) for b in basis], -1)
        ridge = _CAUTION * sums(primaries * primaries) + 1e-4 * normal[..., 0, 0] + 1e-9
        right = xp.stack([sums(a * left) for a in basis], -1)
        change = xp.linalg.solve(
            normal + ridge[..., None, None] * xp.eye(len(basis)), right[..., None]
        ).astype(predicted.dtype)
        fields = (across.swapaxes(1, 2) @ change[..., n, 0] @ down for n in range(len(basis)))
        matched = sum((field * one for field, one in zip(fields, basis, strict=True)), predicted)
    return matched


def _slowed(trend: Trend, given: Function | None, covered: float, options: Options) -> Function:
    function = trend.function if options.refines or given is None else given
    assert function is not None
    if options.mute is not None:
        return function
    times, velocities = function
    slower = velocities * (1 - _SLOWER * covered)
    return times, np.maximum(slower, np.minimum(velocities, trend.water))


def _spared(
    fitter: Fitter, batch: PreparedBatch, trends: list[Trend], multiples: Array, options: Options
) -> tuple[Array | float, list[tuple[str, ...]]]:
    """A factor that fades the multiples around any primaries they would take; and the doubts."""
    seen = [witnesses.in_scan(trend.events, trend.water) for trend in trends]
    guard = Guard(fitter, batch.offsets, options.moveout, seen, [t.ellipses for t in trends])
    lost = guard.lost(multiples)
    doubts: list[tuple[str, ...]] = [()] * len(lost)
    if options.mute is not None or not any(gone.any() for gone in lost):
        return 1.0, doubts
    t = batch.t
    kept = np.ones(multiples.shape, multiples.dtype)
    for g, around in enumerate(guard.around(lost)):
        if lost[g].any():
            times = seen[g].times[lost[g]]
            where = f"from {times.min():.2f} to {times.max():.2f}"
            doubts[g] = (f"the prediction would have taken primaries {where}, so less is removed",)
            arrivals = np.sqrt(t**2 + np.interp(t, *seen[g][:2]) * batch.offsets[g, :, None] ** 2)
            kept[g] = [1 - np.interp(t, np.maximum.accumulate(a), around) for a in arrivals]
    return move(kept, fitter.backend.xp), doubts


def subtract_batch(
    gathers: np.ndarray,
    predicted: np.ndarray,
    covered: np.ndarray,
    t: np.ndarray,
    offsets: np.ndarray,
    priors: Sequence[Prior],
    options: Options,
    backend: str,
    panels: bool = True,
) -> list[tuple[Demultiple, np.ndarray]]:
    """Each gather's result, and the part of its multiples that was predicted.

    The gathers are as for `process_batch`. `covered` is one for traces that have a whole
    prediction, and zero for those that are left to Radon.
    """
    batch = prepare(gathers, t, offsets, backend, screened=True)
    fitter = Fitter(batch.data, batch.live, batch.t, backend, options.robust)
    xp = fitter.backend.xp

    def prepared(traces: np.ndarray) -> Array:
        ordered = reordered(move(traces, xp, gathers.dtype), batch.order, batch.trimmed)
        return ratio(ordered, batch.peak)

    trends = pick(
        gathers, t, offsets, priors, backend, Options(water_velocity=options.water_velocity)
    )
    picks = [prior.picks for prior in priors]
    unmatched = prepared(predicted)
    matched = _matched(fitter, batch.offsets, unmatched)
    if options.band is not None:
        matched = flow.bandpass(matched, t[1] - t[0], options.band)
    allowed = batch.t >= (-np.inf if options.start is None else options.start)
    # The variations ring ahead of the first multiple.
    matched *= fitter.upload(allowed)[0] * batch.recorded * (unmatched != 0)
    first = to_host(batch.restore(matched))

    shares = ratio((covered * np.isfinite(offsets)).sum(axis=1), np.isfinite(offsets).sum(axis=1))
    slowed = [_slowed(*one, options) for one in zip(trends, picks, shares, strict=True)]
    guided = [prior._replace(picks=own) for prior, own in zip(priors, slowed, strict=True)]
    # The prediction is the evidence here, and what it leaves no longer shows its parents.
    plain = replace(options, refine=False, moveout_only=options.mute is None)
    results = process_batch(gathers - first, t, offsets, guided, plain, backend, panels)
    usable = np.array([trend.usable for trend in trends])[:, None, None]
    rest = prepared(np.array([result.multiples for result in results]) * usable)
    support = _energy(fitter, matched)
    primaries = _energy(fitter, (batch.data - matched - rest) * batch.live)
    support = ratio(support, support + _EVEN_SUPPORT * primaries)
    (cover,) = fitter.upload(np.take_along_axis(covered, batch.order, 1)[..., None])
    multiples = matched + rest * (1 - cover * (1 - support))
    fade, doubts = _spared(fitter, batch, trends, multiples, options)
    multiples *= fade
    first = to_host(batch.restore(matched * fade))

    energies = [((a * batch.live) ** 2).sum(axis=(1, 2)) for a in (multiples, batch.data)]
    removed = ratio(*to_host(xp.stack(energies)))
    wholes = to_host(batch.restore(multiples))
    found = []
    for g, (result, trend) in enumerate(zip(results, trends, strict=True)):
        own = tuple(dict.fromkeys(trend.doubts + result.doubts + doubts[g]))
        result = replace(
            result,
            primaries=gathers[g] - wholes[g],
            multiples=wholes[g],
            velocity=_slowed(trend, picks[g], 0.0, options),
            given_velocity=priors[g].given,
            removed=float(removed[g]),
            notes=trend.notes + own,
            doubts=own,
        )
        found.append((result, first[g]))
    return found
