"""Gathers less their predicted multiples, and less what Radon then finds where those lie."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array, module_of, move, ratio, to_host
from ...fitting.batch import prepare, reordered
from ...fitting.fitter import Fitter
from ...operators.filters import fft_size, smooth_rows
from ...signal import flow
from ...velocity.prior import Prior
from ..radon.dispatch import process_batch
from ..radon.options import Options
from ..radon.pipeline import pick
from ..radon.result import Demultiple
from ..subtraction import hats

# The local match. Freer ones fit the primaries, which costs the stack up to 10 dB.
_NODES = 4  # along the offsets
_NODE_PERIODS = 15  # between them in time
_CAUTION = 3.0  # ridge, in energies of the primaries: the louder those, the less is changed
_QUIET = 0.1  # of the usual energy: silence earns no more weight than this does

_ENERGY_PERIODS = 1.1
_ENERGY_TRACES = 6  # passes of a three-trace mean
# Shares of the prediction's energy. Beside a good one, Radon finds under 0.08 of it even over
# structure. In shallow water it finds about 0.3, and taking all that would harm the stack.
_POOR = 0.6  # from which Radon may take as much as the prediction has
_STEEPNESS = 3
_LEAST_ERROR = 0.003
_FLAWLESS = 1e-4
_MATERIAL = 0.03  # what Radon must take for its doubts to count
_SILENT = 1e-20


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
    energy = _energy(fitter, left)
    usual = (energy**0.5).mean(axis=1, keepdims=True) ** 2
    weights = ratio(fitter.live, energy + _QUIET * usual + 1e-12)

    def sums(values: Array) -> Array:
        return (across @ (values * weights) @ down.T).astype("float64")

    normal = xp.stack([xp.stack([sums(a * b) for a in basis], -1) for b in basis], -1)
    ridge = _CAUTION * sums(left * left) + 1e-4 * normal[..., 0, 0] + 1e-9
    normal += ridge[..., None, None] * xp.eye(len(basis))
    right = xp.stack([sums(a * left) for a in basis], -1)
    change = xp.linalg.solve(normal, right[..., None]).astype(predicted.dtype)
    fields = (across.swapaxes(1, 2) @ change[..., n, 0] @ down for n in range(len(basis)))
    return sum((field * one for field, one in zip(fields, basis, strict=True)), predicted)


def _trusted(fitter: Fitter, matched: Array, rest: Array) -> Array:
    """The share of what Radon finds after the prediction that can be the prediction's own error.

    A good prediction leaves little, and whatever is slow beside it is a primary. Its error is
    judged where the multiples are the loudest events.
    """
    xp = fitter.backend.xp
    ours, theirs = _energy(fitter, matched), _energy(fitter, rest)
    primaries = _energy(fitter, (fitter.data - matched - rest) * fitter.live)
    weights = ratio(ours, ours + primaries) * (theirs > 0)
    logs = xp.log((theirs / (ours + _SILENT)).clip(_FLAWLESS, 1 / _FLAWLESS))
    sums = [one.sum(axis=(1, 2), keepdims=True) for one in (weights * logs, weights)]
    most = _LEAST_ERROR + (xp.exp(ratio(*sums)) / _POOR) ** _STEEPNESS
    return ratio(xp.minimum(most * ours, theirs), theirs)


def within_limits(multiples: Array, t: np.ndarray, options: Options) -> Array:
    """In the user's band, and from their start."""
    if options.band is not None:
        multiples = flow.bandpass(multiples, t[1] - t[0], options.band)
    allowed = t >= (-np.inf if options.start is None else options.start)
    return multiples * move(allowed, module_of(multiples), multiples.dtype)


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
    unmatched = prepared(predicted)
    matched = _matched(fitter, batch.offsets, unmatched)
    # The variations ring ahead of the first multiple.
    matched = within_limits(matched, batch.t, options) * (batch.recorded * (unmatched != 0))
    first = to_host(batch.restore(matched))

    guided = [
        prior._replace(picks=trend.function) if options.refines or prior.picks is None else prior
        for prior, trend in zip(priors, trends, strict=True)
    ]
    results = process_batch(
        gathers - first, t, offsets, guided, replace(options, refine=False), backend, panels
    )
    usable = np.array([trend.usable for trend in trends])[:, None, None]
    rest = prepared(np.array([result.multiples for result in results]) * usable)
    if options.mute is None and not options.moveout_only:
        (cover,) = fitter.upload(np.take_along_axis(covered, batch.order, 1)[..., None])
        rest *= 1 - cover * (1 - _trusted(fitter, matched, rest))
    multiples = matched + rest

    parts = multiples, batch.data, rest, matched
    energies = to_host(xp.stack([((a * batch.live) ** 2).sum(axis=(1, 2)) for a in parts]))
    removed = ratio(*energies[:2])
    took_part = energies[2] >= _MATERIAL * energies[3]
    wholes = to_host(batch.restore(multiples))
    found = []
    for g, (result, trend) in enumerate(zip(results, trends, strict=True)):
        doubts = tuple(dict.fromkeys(trend.doubts + result.doubts)) if took_part[g] else ()
        result = replace(
            result,
            primaries=gathers[g] - wholes[g],
            multiples=wholes[g],
            velocity=guided[g].picks,
            given_velocity=priors[g].given,
            removed=float(removed[g]),
            notes=trend.notes + doubts,
            doubts=doubts,
            supported=result.supported if took_part[g] else None,
        )
        found.append((result, first[g]))
    return found
