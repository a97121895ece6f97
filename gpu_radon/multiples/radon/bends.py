"""How the rows of a panel depart from plain curves: by an η, and by the bins' ellipses."""

from collections.abc import Sequence

import numpy as np

from ...operators.bent import Bends, band_centres
from ...velocity.azimuth.ellipses import Ellipses
from ...velocity.picking import Trend
from . import long_spreads
from .panel import Panel

# Seconds of τ that share a table. For η, bands of 0.06 and of 0.8 s separate as well. With
# ellipses, the rows at which the primaries end must not move by a period within one.
_ETA_BAND = 0.4
_ELLIPSE_BAND = 0.064


def _after_nmo(
    ellipses: Ellipses, times: np.ndarray, rows: np.ndarray, trend: Trend, spread: float
) -> np.ndarray:
    """w of parabolas, in a gather whose primaries were flattened along their own ellipse."""
    assert trend.function is not None
    primary = np.interp(times, *trend.function) ** -2
    lengths = 2 * np.sqrt(times**2 + primary * spread / 2)
    return (
        ellipses.at(times, primary + rows * lengths) - primary * ellipses.shape(times)
    ) / lengths


def _of_rows(panel: Panel, g: int, trend: Trend, times: np.ndarray) -> np.ndarray:
    rows = panel.curvatures[g, :, None]
    if trend.ellipses is None:
        return 0j * rows * times
    if panel.moveout.flat and trend.function is not None:
        return _after_nmo(
            trend.ellipses, times, rows, trend, np.interp(times, panel.t, panel.spread[g])
        )
    return trend.ellipses.at(times, rows)


def of_panel(
    panel: Panel, offsets: np.ndarray, trends: Sequence[Trend], groups: list[np.ndarray]
) -> Bends | None:
    """None if the curves are plain."""
    bent = any(trend.bend is not None and trend.bend.etas.any() for trend in trends)
    elliptical = any(trend.ellipses for trend in trends)
    if not bent and not elliptical:
        return None
    band = _ELLIPSE_BAND if elliptical else _ETA_BAND
    times = band_centres(panel.t, int(np.ceil(np.ptp(panel.t) / band)))
    bends = Bends()
    if bent:
        bends = long_spreads.etas(times, panel.t[-1], offsets, panel.parameters, trends, groups)
    if not elliptical:
        return bends
    none = 0j * offsets[0]
    return bends._replace(
        ellipses=np.array([_of_rows(panel, g, trend, times) for g, trend in enumerate(trends)]),
        directions=np.array(
            [t.ellipses.directions.centred if t.ellipses else none for t in trends]
        ),
    )
