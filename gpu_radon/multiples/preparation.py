"""The first two stages, with which every method begins: prepare and analyse."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core import checks
from ..core.arrays import Array, module_of
from ..fitting import batch as batches
from ..fitting.band import in_band
from ..fitting.batch import PreparedBatch
from ..velocity import analysis
from ..velocity.prior import DATA, Prior, WaterLayer
from ..velocity.table import Function
from ..velocity.trend import Trend
from .radon.options import Options
from .same_offsets import in_slots


class Given(NamedTuple):
    """Checked gathers on one time axis. Zero traces with NaN offsets pad the short ones."""

    data: Array  # (gathers, traces, samples)
    t: np.ndarray
    offsets: np.ndarray  # (gathers, traces)
    azimuths: np.ndarray | None = None  # the same, and NaN where unknown

    def take(self, gathers: np.ndarray) -> "Given":
        """Those with these rising numbers."""
        if gathers.size == len(self.data):
            return self
        azimuths = None if self.azimuths is None else self.azimuths[gathers]
        data = self.data[module_of(self.data).asarray(gathers)]
        return Given(data, self.t, self.offsets[gathers], azimuths)


def prepare(
    given: Given,
    backend: str,
    kind: str = "hyperbolic",
    robust: bool = False,
    same_offsets: Sequence[np.ndarray] = (),
) -> PreparedBatch:
    """Sorted, screened, scaled and in band. Nearly the `same_offsets` are laid out alike."""
    batch = batches.prepare(*given[:3], backend, azimuths=given.azimuths, kind=kind, robust=robust)
    return in_band(in_slots(batch, list(same_offsets), given.offsets) if same_offsets else batch)


def _no_faster(trend: Trend, guide: Function | None) -> Trend:
    """An event that reverses polarity stacks best to either side of its velocity."""
    if guide is None or trend.velocity is None or trend.doubts:
        return trend
    times, velocities = trend.velocity
    slower = np.minimum(velocities, np.interp(times, *guide))
    return replace(trend, velocity=(times, slower), near_ratio=None)


def _in_depth(prior: Prior) -> Trend:
    """A migrated multiple can lie at any depth, unless the user states the water's."""
    stated = prior.depth is not None and prior.depth_stated
    layer = WaterLayer(prior.depth, prior.depth_source) if stated else WaterLayer()
    return Trend(None, np.inf, layer, True)


def analyse(
    batch: PreparedBatch, priors: Sequence[Prior], options: Options | None = None
) -> list[Trend]:
    """The trend of each gather."""
    options = options or Options()
    if batch.kind == "tan2":
        return analysis.placed(batch, list(map(_in_depth, priors)))
    if batch.kind == "parabolic":
        trends = analysis.analyse_flattened(batch, priors, options.water_velocity)
        if options.start is None:
            return trends
        # Without moveout the sea floor is a guess, and the user has said where to start.
        return [
            replace(one, layer=one.layer.without_sea_floor()) if one.layer.source == DATA else one
            for one in trends
        ]
    checks.seconds(batch.t)
    for prior, offsets in zip(priors, batch.offsets, strict=True):
        if prior.picks is not None:
            checks.picks_suit(*prior.picks, offsets, batch.t)
    how = options.water_velocity, options.refines, options.finds_eta
    trends = analysis.analyse(batch, priors, *how)
    if options.avo:
        return [_no_faster(one, prior.picks) for one, prior in zip(trends, priors, strict=True)]
    return trends
