"""The third stage: the Radon panels of a batch.

Only here are gathers put into groups and launches, and resampled to what their band needs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...backends.loops import Reals, kernel, prange
from ...core import threads
from ...core.arrays import Array, ratio
from ...fitting.batch import PreparedBatch
from ...fitting.fitter import Fitter
from ...fitting.presets import AVO_TERMS
from ...operators.avo import polynomials
from ...operators.filters import resample
from ...signal.statistics import normalised
from ...velocity.azimuth.ellipses import Directions, centred
from ...velocity.curve_set import CurveSet
from ...velocity.trend import Trend
from ..same_offsets import with_the_rest
from . import grouping, taper
from .chain import Chain, finer_places
from .conditioning import Conditioning
from .options import Options
from .panel import Panel
from .solving import Fits, solve

_UNIT_RMS = 2.0  # of x cos 2φ over a disc, as the polynomials have


@kernel
def _rescale(model: Reals, first: Reals, second: Reals, third: float, scaled: Reals) -> None:
    for g in prange(model.shape[0]):
        for n in prange(model.shape[1]):
            scaled[g, n] = model[g, n] * first[g] * second[g] * third


@dataclass(frozen=True)
class Fitted:
    """The panels of the gathers that were solved at once."""

    members: np.ndarray  # their numbers in the batch
    batch: PreparedBatch  # those gathers
    step: int  # every so many of its samples were fitted
    sampled: PreparedBatch  # these
    conditioning: Conditioning
    scales: Array  # (gathers, 1, 1): from the fitted data to the batch's
    panel: Panel
    fits: Fits
    amplitudes: np.ndarray | None  # (gathers, terms, traces, 1), with AVO

    @property
    def options(self) -> Options:
        return self.conditioning.options

    def restored(self, traces: Array, allowed: np.ndarray) -> Array:
        """Traces of the `sampled` batch as the input holds them, and zero unless `allowed`."""
        if self.step > 1:
            nt = self.batch.t.size
            (kept,) = self.panel.fitter.upload(allowed.repeat(self.step, axis=1)[:, None, :nt])
            traces = resample(traces, finer_places(nt, self.step)) * kept
        return self.batch.restore(traces)

    def on_input_axis(self, panels: Array) -> Array:
        if self.step == 1:
            return panels
        return panels.repeat(self.step, axis=-1)[..., : self.batch.t.size]

    def models(self) -> Array:
        """(gathers, planes, rows, nt) at the fit's sampling, in the input's scale."""
        model = self.fits.all[0].model
        scaled = self.panel.fitter.empty(*model.shape)
        factors = self.scales.ravel(), self.batch.peak.ravel(), 1 / self.step
        _rescale(model.reshape(len(model), -1), *factors, scaled.reshape(len(model), -1))
        return scaled

    def chains(self) -> list[Chain]:
        """Each gather's whole operator, as small arrays on the host."""
        panel, wavelets = self.panel, self.fits.wavelets
        shared = panel.curves.shared(panel.groups)
        found = {
            g: Chain(
                own=panel.curves.take([g]),
                shared=shared.take([n]),
                offsets=self.conditioning.offsets[g],
                options=self.options,
                order=self.batch.order[g],
                parameters=panel.parameters[g, : panel.counts[g]],
                spread=panel.spread[group[0]],
                wavelet=None if wavelets is None else wavelets[g],
                amplitudes=None if self.amplitudes is None else self.amplitudes[g],
                taper=float(self.fits.tapers[g]),
                t=self.batch.t,
                step=self.step,
            )
            for n, group in enumerate(panel.groups)
            for g in group.tolist()
        }
        return [found[g] for g in range(len(found))]


def _amplitudes(
    distances: np.ndarray, directions: Sequence[Directions | None], options: Options
) -> np.ndarray:
    """The polynomials in offset and, in a wide bin, x cos 2φ and x sin 2φ."""
    basis = np.array([polynomials(x, AVO_TERMS) for x in distances])
    # Damping the higher terms keeps them from imitating a wrong moveout.
    damping = options.recipe().avo_weight ** np.arange(AVO_TERMS)
    if options.azimuthal:
        live = np.nan_to_num(distances, posinf=0)
        across = centred(directions, live.shape[1]) * ratio(live, live.max(axis=1, keepdims=True))
        across = across * basis[:, 0] * _UNIT_RMS
        basis = np.concatenate([basis, np.stack([across.real, across.imag], 1)], axis=1)
        damping = np.r_[damping, damping[[1, 1]]]
    return (basis * damping[:, None])[..., None]


def _together(
    whole: PreparedBatch, trends: Sequence[Trend], groups: list[np.ndarray], options: Options
) -> Fitted:
    members = np.sort(np.concatenate(groups))
    batch = whole.take(members)
    step = int(batch.steps[0])
    sampled = batch.coarser(step)
    curves = CurveSet.of(sampled, [trends[g] for g in members], options.kind)
    conditioning = Conditioning(curves, sampled.true_offsets, options)
    data, live = conditioning.apply(sampled.data, sampled.live)
    data, scales = normalised(data)
    fitter = Fitter(data, live, sampled.t, batch.backend, options.robust)

    amplitudes = None
    if options.avo:
        distances = fitter.distances(batch.offsets)
        if any(directions := list(map(Directions.of, batch.azimuths, distances))):
            conditioning.options = options = options.with_azimuths()
        amplitudes = _amplitudes(distances, directions, options)

    def since_mute() -> Array:
        return conditioning.flattened(taper.samples_since_mute(sampled.raw != 0, data.dtype))

    local = sorted((members.searchsorted(group) for group in groups), key=lambda group: group[0])
    panel = Panel(fitter, curves, local, options)
    fits = solve(panel, amplitudes, since_mute, options)
    return Fitted(members, batch, step, sampled, conditioning, scales, panel, fits, amplitudes)


def fit(batch: PreparedBatch, trends: Sequence[Trend], options: Options) -> list[Fitted]:
    """The panels of all the gathers, in parts."""
    options.check_units(batch.t, batch.offsets)
    groups = grouping.alike(batch, trends) if options.groups else with_the_rest([], len(trends))
    alone = np.isin(np.arange(len(trends)), [group[0] for group in groups if group.size == 1])
    batch = replace(batch, offsets=np.where(alone[:, None], batch.true_offsets, batch.offsets))
    curves = CurveSet.of(batch, trends, options.kind)
    if curves.elliptical and not curves.moveout.flat:
        batch = batch.rearranged(curves.by_multiples())
    apart = callable(options.method) or not (options.groups or batch.backend == "cuda")
    launches = grouping.launches(batch, groups, trends, apart)
    run = map if batch.backend == "cuda" or callable(options.method) else threads.run
    return list(run(lambda launch: _together(batch, trends, launch, options), launches))
