"""What the analysis finds of one gather's primaries and its water."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..backends.protocol import SCAN_REACH
from ..core import checks
from ..core.errors import Doubt, InputError
from ..operators.filters import ramp
from .azimuth.ellipses import Ellipse, Ellipses
from .bending import anchored
from .events import FastestEvents
from .prior import GIVEN, WaterLayer
from .table import Function

# Periods of moveout behind the primaries, from which an event has the multiples' ellipse
_SLOWER = 0.45  # at least; a fit tells nothing closer apart
_SLOWER_WITHOUT_WATER = 1.2  # such gathers are cut about there
_OF_THE_GAP = 0.45  # to the first peg-leg

_FADE_IN = 1.5, 0.75  # periods before the first multiple's onset

_ELLIPSES = "primary_ellipse", "multiple_ellipse"
_EDITABLE = "velocity", "eta", *_ELLIPSES, "sea_floor", "delay"


def _in_time(given: Any, name: str, parts: str) -> tuple[np.ndarray, ...]:
    """Times, and the values at them; any value may be one number."""
    try:
        times, *values = given
    except (TypeError, ValueError):
        raise InputError(f"{name} must be (times, {parts})") from None
    times = checks.numbers(times, f"the times of {name}")
    values = [checks.numbers(one, name, (0, 1)) for one in values]
    if len(values) != parts.count(",") + 1 or any(
        one.size not in (1, times.size) for one in values
    ):
        raise InputError(f"{name} must be (times, {parts}), with a value for each time")
    if (np.diff(times) <= 0).any():
        raise InputError(f"the times of {name} must rise")
    return times, *(one + 0 * times for one in values)


@dataclass(frozen=True, eq=False)
class Trend:
    """The moveout of one gather's primaries, its sea floor and its time zero.

    `replace` gives an edited copy, for the later stages or for ``demultiple(velocity=...)``.

    Attributes
    ----------
    velocity : (times, velocities) or None
        Those of the hyperbolas that stack the primaries best; None for a gather that came flat.
    eta : (times, values) or None
        The primaries' effective η, which bends those hyperbolas; None on a short spread.
    notes : tuple of str
        What was assumed.
    doubts : tuple of Doubt
        Why the trend may be wrong.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, 50 + 60.0 * np.arange(24), 400, seed=2)
    >>> trend = gr.stages.analyse(gr.stages.prepare(g.data, g.t, g.offsets))
    >>> round(trend.sea_floor, 1), trend.eta
    (0.4, None)
    """

    velocity: Function | None
    water: float = field(repr=False)  # its velocity, in the offsets' unit
    layer: WaterLayer = field(repr=False)
    marine: bool = field(repr=False)
    notes: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    eta: Function | None = None
    ellipses: Ellipses | None = field(default=None, repr=False)  # if azimuth matters
    usable: bool = field(default=True, repr=False)  # if not, nothing may be removed
    events: FastestEvents | None = field(default=None, repr=False)  # below the first arrival
    likeness: np.ndarray | None = field(default=None, repr=False)  # of its scan to neighbours'
    # On a long spread: the curvature that stacks the near part, over that of `velocity`
    near_ratio: Function | None = field(default=None, repr=False)
    thorough: bool = field(default=False, repr=False)  # long and quiet enough for a long fit
    picks: Function | None = field(default=None, repr=False)  # the user's, before refining
    period: float = field(default=np.inf, repr=False)  # dominant
    farthest: float = field(default=0.0, repr=False)  # live offset
    span: tuple[float, float] = field(default=(0.0, np.inf), repr=False)  # of the record

    @property
    def sea_floor(self) -> float | None:
        """The onset of its reflection at zero offset, in seconds."""
        return self.layer.sea_floor

    @property
    def delay(self) -> float:
        """The time at which the source fired, on the axis that was analysed."""
        return self.layer.time_zero

    @property
    def nmo_velocity(self) -> Function | None:
        """The short-spread velocities that go with `eta`."""
        if self.eta is None or self.velocity is None:
            return None
        times, etas = self.eta
        stacking = np.interp(times, *self.velocity)
        scales = anchored(times, (self.farthest / stacking) ** 2, self.span[1], etas)
        return times, stacking / np.sqrt(scales)

    @property
    def primary_ellipse(self) -> Ellipse | None:
        """(times, sizes, azimuths), as in `Demultiple`; None for a circle."""
        return self.ellipses and self.ellipses.described(slow=False)

    @property
    def multiple_ellipse(self) -> Ellipse | None:
        """The same for the multiples."""
        return self.ellipses and self.ellipses.described(slow=True)

    def replace(self, **changes: Any) -> Trend:
        """Make a copy with some of what was found changed.

        Parameters
        ----------
        **changes
            Any of ``velocity``, ``eta``, ``primary_ellipse``, ``multiple_ellipse``, ``sea_floor``
            and ``delay``, in the form of those attributes. None takes out an η, an ellipse or the
            sea floor.

        Returns
        -------
        Trend
            The later stages take it exactly.

        Examples
        --------
        >>> g = gr.synthetic.marine_gather(300, 50 + 60.0 * np.arange(24), 400, seed=2)
        >>> trend = gr.stages.analyse(gr.stages.prepare(g.data, g.t, g.offsets))
        >>> times, velocities = trend.velocity
        >>> trend.replace(velocity=(times, 0.98 * velocities), sea_floor=0.41).sea_floor
        0.41
        """
        if stray := sorted(set(changes) - set(_EDITABLE)):
            raise InputError(
                f"a trend has no {stray[0]} to change; choose among {', '.join(_EDITABLE)}"
            )
        if self.velocity is None and {"velocity", "eta"} & set(changes):
            raise InputError("the gather is flat, so its trend has no velocity or eta to change")
        own: dict[str, Any] = {"layer": _edited_layer(self.layer, changes)}
        if changes.get("sea_floor") is not None:
            own["marine"] = True
        if "velocity" in changes:
            own |= {"velocity": checks.velocity_function(changes["velocity"]), "usable": True}
            own |= {"doubts": (), "picks": None}  # they were about the velocities that are gone
        if "eta" in changes:
            own["eta"] = (
                None if changes["eta"] is None else _in_time(changes["eta"], "eta", "values")
            )
            if own["eta"] is not None and own["eta"][1].min() <= -0.5:
                raise InputError(f"eta must be above -0.5, but {own['eta'][1].min():g} was given")
        edited = dataclasses.replace(self, **own)
        return dataclasses.replace(edited, ellipses=_edited_ellipses(edited, changes))


def obeying(found: Trend, given: Trend) -> Trend:
    """The user's curves and water, with what the gather's own scan says of them."""
    stated = "velocity", "eta", "ellipses", "near_ratio", "layer", "marine", "thorough", "picks"
    own = {name: getattr(given, name) for name in stated}
    return dataclasses.replace(found, **own, usable=found.usable and given.usable)


def peg_leg(trend: Trend, t: np.ndarray, primary: np.ndarray) -> np.ndarray:
    """The curvature of the multiple of the `primary` that lies one water period above."""
    assert trend.sea_floor is not None
    bounce = trend.sea_floor - trend.delay
    above = (t - bounce).clip(0)
    return (above + bounce) / (above / np.interp(above, t, primary) + bounce * trend.water**2)


def curvature(trend: Trend, t: np.ndarray) -> np.ndarray:
    """The primaries' 1/v², or zero if they are flat."""
    return 0 * t if trend.velocity is None else np.interp(t, *trend.velocity) ** -2


def one_period(trend: Trend, t: np.ndarray) -> np.ndarray:
    """The curvature that adds a period to the primaries' moveout, at the farthest trace scanned."""
    if trend.velocity is None:
        return np.full(t.shape, trend.period / max(trend.farthest, 1e-15) ** 2)
    primary = curvature(trend, t)
    reach = np.minimum(max(trend.farthest, 1e-9) ** 2, SCAN_REACH * t**2 / primary)
    return 2 * trend.period * np.sqrt(t**2 + reach * primary) / reach


def boundary(trend: Trend, t: np.ndarray) -> np.ndarray:
    """The curvature up to which events have the primaries' ellipse."""
    primary, step = curvature(trend, t), one_period(trend, t)
    if trend.sea_floor is None or trend.velocity is None:
        return primary + _SLOWER_WITHOUT_WATER * step
    return primary + np.maximum(
        _OF_THE_GAP * (peg_leg(trend, t, primary) - primary), _SLOWER * step
    )


def below_first_multiple(t: np.ndarray, trends: Sequence[Trend]) -> np.ndarray:
    """(gathers, nt): from 0 where no multiple can be, to 1."""
    below = np.ones((len(trends), t.size))
    for g, trend in enumerate(trends):
        if (first := trend.layer.first_multiple) is not None:
            below[g] = ramp((first - t) / trend.period, *_FADE_IN)
    return below


def _edited_layer(layer: WaterLayer, changes: dict[str, Any]) -> WaterLayer:
    if "delay" in changes:
        zero = float(checks.numbers(changes["delay"], "delay", (0,)))
        layer = layer._replace(time_zero=zero, time_zero_source=GIVEN)
    if "sea_floor" in changes:
        if changes["sea_floor"] is None:
            return layer.without_sea_floor()
        floor = float(checks.positive(changes["sea_floor"], "sea_floor"))
        layer = layer._replace(sea_floor=floor, source=GIVEN, certain=True)
    if changes and layer.sea_floor is not None and layer.sea_floor <= layer.time_zero:
        raise InputError("the sea floor must come after the delay; give both in seconds")
    return layer


def _edited_ellipses(trend: Trend, changes: dict[str, Any]) -> Ellipses | None:
    ellipses = trend.ellipses
    if ellipses is None and all(changes.get(name) is None for name in _ELLIPSES):
        return None
    if ellipses is None:
        times = np.arange(trend.span[0] + trend.period / 2, trend.span[1], trend.period)
        unit = 1.0 if trend.velocity is None else None
        ellipses = Ellipses(0j, times, np.zeros((2, times.size), complex), times, unit)
    for slow, name in enumerate(_ELLIPSES):
        if name in changes:
            given = ([0], 0, 0) if changes[name] is None else changes[name]
            times, sizes, azimuths = _in_time(given, name, "sizes, azimuths")
            if trend.velocity is not None and np.abs(sizes).max() >= 1:
                raise InputError(f"the sizes of {name} must be below 1; give (times, e, degrees)")
            ellipses = ellipses.with_described(bool(slow), (times, sizes, azimuths))
    if not ellipses.shapes.any():
        return None
    return ellipses._replace(boundary=boundary(trend, ellipses.times.clip(trend.period)))
