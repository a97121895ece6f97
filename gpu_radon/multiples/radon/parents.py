"""Whether the slow events of a panel repeat earlier ones, as surface multiples must.

A multiple is a primary, the generator, followed by any earlier event, its parent. Their times add,
and so do their τ v² (Dix 1955). So the panel's energy, convolved with that of its primaries, shows
where multiples can lie and how strong they can be. Slow energy beyond that is an orphan. Few
orphans are the method's own error. Many mean structure, where primaries are slow too: from there
down, only what has a parent is removed.

The work is done on coarse cells, a dominant period long, with all times balanced.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import exp, log, sqrt
from typing import NamedTuple

import numpy as np

from ...backends.loops import Ints, Reals, kernel, prange, quotient, rise
from ...core.arrays import Array, ratio
from ...fitting.moveout import MOVEOUTS
from ...operators.filters import Smoother, ramp
from ...velocity.trend import Trend
from .allowances import PULSE_CENTRE, SCATTER, leeway_of, sea_floor_multiples
from .cells import BINS, Cells
from .panel import Panel

# How far from its predicted place a multiple may lie: dip splits a peg-leg in two, and moveout
# is only roughly hyperbolic. These are half-widths.
_BLUR_PERIODS = 3.0  # of moveout
_BLUR_SHARE = 0.18  # of the curvature
# A split peg-leg's halves come a cell apart, and the fit smears each towards slower curves.
_SLOWER_SMEAR = 0.5
_SPREADING = 1.5  # the power of time at which energy is taken to decay, whatever the gain

# The prediction's scale is fitted to the slow energy, in a window of so many cells.
_SCALE_CELLS = 16.0
_SCALE_POWER = 0.36  # of the ratios that are averaged; a low one discounts primaries among them
_SMEAR = 0.25  # of the blur: so near the mute's edge, the primaries' own flanks would set the scale
_LEAST_SAY = 1e-3  # which they still do where nothing is slower

# Shares of the slow energy, in a window of so many cells. Over layers, orphans have under 0.05.
_ORPHAN_CELLS = 7.0
_FEW_ORPHANS = 0.07
_MANY_ORPHANS = 0.28
# Over layers an orphan is one primary that the trend has missed, and says nothing of depth. And
# a prediction that is too faint counts by this power of its share.
_FAINT_OVER_LAYERS = 0.5
_FLAT_BEDS = 0.012, 0.025  # misfits, over which dip comes to show
_STRUCTURE = 0.055, 0.085  # and over which it gives way to structure
# A textbook gather need not obey physics, and goes by moveout. It is known by the share of all the
# energy that one event has, orphan or not, or by a misfit that no structure allows.
_EXACT = 0.003, 0.006
_ONE_OF_MANY = 0.027
_ONE_OF_FEW = 0.035

_NOISE = 0.05  # of what the residual would put into a coefficient: such a one is half removed

# The rows of a gather's sums
_ALL, _SLOW, _ORPHANS, _REMOVED, _SUPPORTED = range(5)
# What stands above the noise, and its products with the logs of the events' sizes; of orphans too
_EVENTS, _EVENT_SIZES, _LONE, _SIZES = range(5, 9)
# Orphans if no peg-leg were split. That is a guess, so it may let more go but not silence a doubt.
_UNSPLIT, _SUMS = 9, 10


class Shares(NamedTuple):
    """What may be removed of each cell, if it is slow."""

    cells: Cells
    shares: Array  # (gathers, bins, cells)
    sums: Array  # (gathers, `_SUMS`), for `Support.of`


class Support(NamedTuple):
    """Shares of one gather's balanced energy."""

    slow: float  # of all of it
    orphans: float  # of the slow energy
    supported: float  # of what is removed: that with a parent
    textbook: bool

    @classmethod
    def of(cls, sums: np.ndarray, misfits: np.ndarray) -> list[Support]:
        slow = ratio(sums[:, _SLOW], sums[:, _ALL])
        orphans = ratio(sums[:, _UNSPLIT], sums[:, _SLOW])
        supported = np.where(
            sums[:, _REMOVED] > 0, ratio(sums[:, _SUPPORTED], sums[:, _REMOVED]), 1
        )
        logs = ratio(sums[:, [_EVENT_SIZES, _SIZES]], sums[:, [_EVENTS, _LONE]])
        few = np.exp(np.minimum(logs[:, 0], logs.mean(axis=1))) > _ONE_OF_MANY * sums[:, _EVENTS]
        few = (few & (sums[:, _EVENTS] > 0)) | (misfits < _EXACT[0])
        return list(map(cls, slow.tolist(), orphans.tolist(), supported.tolist(), few.tolist()))


@kernel
def _in_cells(
    model: Reals,
    level: Reals,
    samples: Ints,
    rows: Ints,
    cycles: Reals,
    curvatures: Reals,
    widths: Reals,
    energy: Reals,
    blurred: Reals,
) -> None:
    """Mean squares, summed over the rows of a bin; and their mean over the bins around."""
    gathers, bins, cells = energy.shape
    nt = model.shape[3]
    for g in prange(gathers):
        for b in prange(bins):
            for c in prange(cells):
                total = 0.0
                centre = samples[g, c]
                reach = int(cycles[g])
                step = 1 / cycles[g]
                for plane in range(model.shape[1] if centre >= 0 else 0):
                    for r in range(rows[g, b, 0], rows[g, b, 1]):
                        for k in range(max(centre - reach, 0), min(centre + reach + 1, nt)):
                            total += (1 - abs(k - centre) * step) * model[g, plane, r, k] ** 2
                energy[g, b, c] = total * step / level[g, 0, max(centre, 0)] ** 2
    for g in prange(gathers):
        for b in prange(bins):
            for c in prange(cells):
                width = sqrt(widths[g, c] ** 2 + (_BLUR_SHARE * curvatures[g, b]) ** 2)
                width = min(max(width / (curvatures[g, 1] - curvatures[g, 0]), 1.5), bins / 3)
                total = 0.0
                for other in range(max(b - int(width), 0), min(b + int(width) + 1, bins)):
                    total += (1 - ((other - b) / width) ** 2) ** 2 * energy[g, other, c]
                blurred[g, b, c] = total * 15 / 16 / width


@kernel
def _predict(
    energy: Reals,
    blurred: Reals,
    slow: Reals,
    level: Reals,
    samples: Ints,
    curvatures: Reals,
    widths: Reals,
    times: Reals,
    zeros: Reals,
    periods: Reals,
    start: float,
    length: float,
    trends: Reals,
    firsts: Ints,
    generators: Reals,
    predicted: Reals,
) -> None:
    """`times` count from the pulse, at `zeros` on the record. `trends` fit a power of them.

    `generators` gets what takes a balanced cell to the standard decay, and the primaries' energy
    and τ v². The sea floor is in the cell `firsts`. The record has this `start` and `length`.
    """
    gathers, bins, cells = energy.shape
    for g in prange(gathers):
        for c in prange(cells):
            generators[g, 0, c] = 2 * log(level[g, 0, max(samples[g, c], 0)])
    for g in prange(gathers):
        for c in prange(cells):
            power = _SPREADING
            for other in range(firsts[g], cells):
                power += trends[g, other] * generators[g, 0, other]
            gain = exp(generators[g, 0, c] - power * log(times[g, c] / length))
            # An event that is shared among n rows has 1/n of its energy left in them.
            gain *= widths[g, c] / widths[g, firsts[g] % cells]
            total = moment = 0.0
            for b in range(bins):
                primary = energy[g, b, c] * (1 - slow[g, b, c])
                total += primary
                moment += primary * curvatures[g, b]
            generators[g, 1, c] = gain
            generators[g, 2, c] = total * gain
            generators[g, 3, c] = quotient((times[g, c] + zeros[g]) * total, moment)
    for g in prange(gathers):
        for b in prange(bins):
            for c in prange(cells):
                total = 0.0
                period = periods[g]
                per_bin = 1 / (curvatures[g, 1] - curvatures[g, 0])
                own = (times[g, c] + zeros[g]) / curvatures[g, b]
                origin = (start - zeros[g]) / period
                for source in range(firsts[g], c if slow[g, b, c] > 0 else 0):
                    cell = c - source - origin
                    if cell < firsts[g] - 1:
                        break
                    left = own - generators[g, 3, source]
                    row = (
                        quotient((cell + origin) * period + zeros[g], left) - curvatures[g, 0]
                    ) * per_bin
                    if left > 0 and 0 <= row < bins - 1 and 0 <= cell < cells - 1:
                        i = int(row)
                        j = int(cell)
                        early = blurred[g, i, j] + (row - i) * (
                            blurred[g, i + 1, j] - blurred[g, i, j]
                        )
                        late = blurred[g, i, j + 1] + (row - i) * (
                            blurred[g, i + 1, j + 1] - blurred[g, i, j + 1]
                        )
                        early *= generators[g, 1, j] * (j + 1 - cell)
                        late *= generators[g, 1, j + 1] * (cell - j)
                        total += generators[g, 2, source] * (early + late)
                predicted[g, b, c] = total / generators[g, 1, c]


@kernel
def _compare(blurred: Reals, predicted: Reals, apart: Reals, sums: Reals) -> None:
    gathers, bins, cells = blurred.shape
    for g in prange(gathers):
        for c in prange(cells):
            ratios = weights = 0.0
            for b in range(bins):
                weight = apart[g, b, c] * predicted[g, b, c]
                if weight > 0:
                    logs = log(blurred[g, b, c] + 1e-30) - log(predicted[g, b, c] + 1e-30)
                    ratios += weight * exp(_SCALE_POWER * logs)
                    weights += weight
            sums[g, 0, c] = ratios
            sums[g, 1, c] = weights


@kernel
def _split(sharp: Reals, dipping: Reals, predicted: Reals) -> None:
    gathers, bins, cells = sharp.shape
    for g in prange(gathers):
        for c in prange(cells):
            faster = 0.0
            for b in range(bins):
                beside = max(sharp[g, b, max(c - 1, 0)], sharp[g, b, min(c + 1, cells - 1)])
                smeared = dipping[g] * max(beside, _SLOWER_SMEAR * faster)
                predicted[g, b, c] = max(sharp[g, b, c], smeared)
                faster = max(faster, sharp[g, b, c], beside)


@kernel
def _by_chance(
    noise: Reals, level: Reals, samples: Ints, rows_per_bin: Reals, chance: Reals
) -> None:
    """The energy that the residual would put into a cell."""
    for g in prange(chance.shape[0]):
        for c in prange(chance.shape[1]):
            k = max(samples[g, c], 0)
            folds = noise[g, 1, k] * noise[g, 2, k]
            chance[g, c] = quotient(rows_per_bin[g] * noise[g, 0, k], folds * level[g, 0, k] ** 2)


@kernel
def _count_orphans(
    energy: Reals,
    blurred: Reals,
    slow: Reals,
    scales: Reals,
    chance: Reals,
    firsts: Ints,
    in_water: Ints,
    leeway: Reals,
    sharp: Reals,
    predicted: Reals,
    sums: Reals,
) -> None:
    """`predicted` becomes a share of the energy. From the bins `in_water` on, it is whole."""
    gathers, bins, cells = energy.shape
    for g in prange(gathers):
        for c in prange(cells):
            scale = quotient(scales[g, 0, c], scales[g, 1, c]) ** (1 / _SCALE_POWER)
            total = slower = orphans = unsplit = events = event_sizes = lone = sizes = 0.0
            for b in range(bins):
                share = quotient(scale * predicted[g, b, c], blurred[g, b, c])
                share = 1.0 if b >= in_water[g, c] else share
                predicted[g, b, c] = min(share, 1.0)
                orphan = slow[g, b, c] * energy[g, b, c] * max(1 - leeway[g, c] * share, 0.0)
                total += energy[g, b, c]
                slower += slow[g, b, c] * energy[g, b, c]
                orphans += orphan
                if b < in_water[g, c]:
                    share = leeway[g, c] * quotient(scale * sharp[g, b, c], blurred[g, b, c])
                    unsplit += slow[g, b, c] * energy[g, b, c] * max(1 - share, 0.0)
                clear = quotient(blurred[g, b, c], blurred[g, b, c] + chance[g, c])
                events += clear * energy[g, b, c]
                if energy[g, b, c] > 0:
                    beside = energy[g, max(b - 1, 0), c] + energy[g, min(b + 1, bins - 1), c]
                    size = log(energy[g, b, c] + beside)
                    event_sizes += clear * energy[g, b, c] * size
                    lone += clear * orphan
                    sizes += clear * orphan * size
            sums[g, _ALL, c] = total if c >= firsts[g] else 0.0
            sums[g, _SLOW, c] = slower
            sums[g, _ORPHANS, c] = orphans
            sums[g, _UNSPLIT, c] = unsplit
            sums[g, _EVENTS, c] = events if c >= firsts[g] % cells else 0.0
            sums[g, _EVENT_SIZES, c] = event_sizes if c >= firsts[g] % cells else 0.0
            sums[g, _LONE, c] = lone
            sums[g, _SIZES, c] = sizes
            sums[g, _REMOVED, c] = sums[g, _SUPPORTED, c] = 0.0


@kernel
def _add_up(sums: Reals, totals: Reals) -> None:
    for g in prange(sums.shape[0]):
        for n in prange(sums.shape[1]):
            total = 0.0
            for c in range(sums.shape[2]):
                total += sums[g, n, c]
            totals[g, n] = total


@kernel
def _decide(
    energy: Reals,
    blurred: Reals,
    slow: Reals,
    around: Reals,
    totals: Reals,
    chance: Reals,
    exact: Reals,
    whole: Reals,
    fading: Reals,
    powers: Reals,
    begins: Ints,
    shares: Reals,
    sums: Reals,
) -> None:
    """`shares` comes in as the predicted ones. Orphans count from the cell `begins`."""
    gathers, bins, cells = energy.shape
    for g in prange(gathers):
        for c in prange(cells):
            most = 0.0
            for other in range(begins[g], max(c, min(begins[g], cells - 1)) + 1):
                own = quotient(around[g, _ORPHANS, other], around[g, _SLOW, other])
                most = max(most * fading[g], own)
            size = quotient(totals[g, _EVENT_SIZES], totals[g, _EVENTS])
            size = min(size, (size + quotient(totals[g, _SIZES], totals[g, _LONE])) / 2)
            size = quotient(exp(size), totals[g, _EVENTS])
            textbook = max(rise(size, _ONE_OF_MANY, _ONE_OF_FEW), exact[g]) * whole[g]
            caution = rise(most, _FEW_ORPHANS, _MANY_ORPHANS) * (1 - textbook)
            noise = _NOISE * chance[g, c]
            for b in range(bins):
                predicted = shares[g, b, c]
                share = min(1 - caution + predicted ** powers[g], 1.0)
                shares[g, b, c] = share * (1 - quotient(noise, blurred[g, b, c] + noise))
                removed = shares[g, b, c] * slow[g, b, c] * energy[g, b, c]
                sums[g, _REMOVED, c] += removed
                sums[g, _SUPPORTED, c] += removed * min(quotient(SCATTER * predicted, share), 1.0)


@kernel
def _slow_cells(
    curvatures: Reals, edges: Reals, widths: Reals, allowed: Reals, slow: Reals, apart: Reals
) -> None:
    """How far each cell is slow, and how far it is clear of the primaries' smear."""
    gathers, bins, cells = slow.shape
    for g in prange(gathers):
        for b in prange(bins):
            for c in prange(cells):
                half = (curvatures[g, 1] - curvatures[g, 0]) / 2
                inside = rise(curvatures[g, b], edges[g, c] - half, edges[g, c] + half)
                slow[g, b, c] = inside * allowed[g, c]
                beyond = (curvatures[g, b] - edges[g, c]) / widths[g, c]
                apart[g, b, c] = slow[g, b, c] * max(rise(beyond, _SMEAR, 1.0), _LEAST_SAY)


def shows_history(panel: Panel, trend: Trend) -> bool:
    """Whether a gather is in time, and has all that happened from the sea floor down."""
    in_time = panel.moveout is not MOVEOUTS["tan2"]
    return in_time and trend.sea_floor is not None and trend.sea_floor > panel.t[0]


def testable(panel: Panel, trend: Trend) -> bool:
    """Whether it has its moveout too."""
    return not panel.moveout.flat and shows_history(panel, trend)


def far_only(panel: Panel, g: int, trend: Trend) -> bool:
    """Whether the sea floor was recorded only at wide angles, which hides the shallow parents."""
    return panel.axes[g].nearest ** 0.5 > trend.water * (trend.sea_floor or np.inf)


def _power_weights(times: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """Their products with any logs give the power of `times` that fits them, octave by octave."""
    weights = counted / times
    logs = np.log(times)
    logs -= ratio((weights * logs).sum(axis=1), weights.sum(axis=1))[:, None]
    return ratio(weights * logs, (weights * logs**2).sum(axis=1, keepdims=True))


def weigh(
    panel: Panel,
    model: Array,
    noise: Array,
    misfits: np.ndarray,
    trends: Sequence[Trend],
    tested: np.ndarray,
    edges: np.ndarray,
    allowed: np.ndarray,
) -> Shares:
    """Slow is beyond the curvatures `edges`, where removal is `allowed`; both are (gathers, nt).

    Gathers that are not `tested` lose all their slow energy that stands above the `noise`.
    """
    fitter = panel.fitter
    cells = Cells.of(panel)
    gathers, count = cells.samples.shape
    inside = cells.samples >= 0
    periods = fitter.periods[:, None]
    centres = panel.t[0] + periods * np.arange(count)
    zeros = np.array([[trend.layer.time_zero] for trend in trends])
    pulses = zeros + PULSE_CENTRE * periods
    times = np.maximum(centres - pulses, periods / 2)
    floors = np.array(
        [[one.sea_floor if on else np.inf] for one, on in zip(trends, tested, strict=True)]
    )
    firsts = (centres < floors - periods).sum(axis=1)
    begins = (centres < 2 * floors - zeros).sum(axis=1)
    below = inside & (np.arange(count) >= firsts[:, None])
    in_water = sea_floor_multiples(
        cells, centres - zeros, floors - zeros, periods, cells.take(panel.primary), trends
    )
    slope = panel.moveout.sensitivity(centres, cells.take(panel.primary), cells.take(panel.spread))
    curvatures, widths, *others = fitter.upload(
        cells.curvatures,
        _BLUR_PERIODS * periods / slope,
        cells.take(edges),
        cells.take(allowed) * inside,
        times,
        pulses[:, 0],
        _power_weights(times, below),
        fitter.cycles,
        panel.counts / (BINS - 1),
        1 - ramp(misfits, *_EXACT),
        [not far_only(panel, g, trend) for g, trend in enumerate(trends)],
    )
    edges_there, allowed_there, times, pulses, trends_there, cycles, rows_per_bin, exact, whole = (
        others
    )
    # Only where the sea floor is seen to repeat is it sure that there are peg-legs to split.
    dipping = ramp(misfits, *_FLAT_BEDS) * [trend.layer.repeats for trend in trends]
    dipping *= 1 - ramp(misfits, *_STRUCTURE)
    fading = 1 - np.maximum(dipping, 1 - ramp(misfits, *_FLAT_BEDS)) / _ORPHAN_CELLS
    powers = 1 - dipping * (1 - _FAINT_OVER_LAYERS)
    samples = fitter.backend.xp.asarray(cells.samples)

    energy, blurred, slow, apart, sharp, shares = fitter.empty(6, gathers, BINS, count)
    scales, generators = fitter.empty(gathers, 2, count), fitter.empty(gathers, 4, count)
    sums, totals = fitter.empty(gathers, _SUMS, count), fitter.empty(gathers, _SUMS)
    smooth = Smoother.in_samples(fitter.backend, model.dtype)
    level = fitter.level
    _in_cells(model, level, samples, cells.rows, cycles, curvatures, widths, energy, blurred)
    _slow_cells(curvatures, edges_there, widths, allowed_there, slow, apart)
    record = fitter.periods, panel.t[0], np.ptp(panel.t)
    history = samples, curvatures, widths, times, pulses, *record, trends_there, firsts
    _predict(energy, blurred, slow, level, *history, generators, sharp)
    _compare(blurred, sharp, apart, scales)
    _split(sharp, dipping, shares)
    chance = fitter.empty(gathers, count)
    _by_chance(noise, level, samples, rows_per_bin, chance)
    scales = smooth(scales, _SCALE_CELLS)
    _count_orphans(
        energy,
        blurred,
        slow,
        scales,
        chance,
        firsts,
        in_water,
        leeway_of(panel, cells, centres, floors - zeros, misfits),
        sharp,
        shares,
        sums,
    )
    _add_up(sums, totals)
    around = smooth(sums, _ORPHAN_CELLS)
    _decide(
        energy,
        blurred,
        slow,
        around,
        totals,
        chance,
        exact,
        whole,
        fading,
        powers,
        begins,
        shares,
        sums,
    )
    _add_up(sums, totals)
    return Shares(cells, shares, totals)
