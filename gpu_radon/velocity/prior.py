"""What is known of a gather before it is analysed, and what is found of its water layer."""

from typing import NamedTuple

import numpy as np

from .table import Function

SEA_WATER = 1500.0  # m/s

Shapes = tuple[np.ndarray, np.ndarray]  # times, and (2, times): of primaries and multiples

# Where a sea floor or a delay came from
GIVEN = "given"
HEADER = "header"
DATA = "data"
NEIGHBOURS = "neighbours"
ASSUMED = "assumed"


class WaterLayer(NamedTuple):
    """A gather's sea floor and time zero. Times are on the axis that was analysed."""

    sea_floor: float | None = None  # the onset of its reflection at zero offset
    source: str | None = None
    time_zero: float = 0.0  # when the source fired
    time_zero_source: str = ASSUMED
    certain: bool = False  # it follows silence, or is stated; otherwise it is just the first event
    repeats: bool = False  # its first multiple was seen
    notes: tuple[str, ...] = ()

    @property
    def first_multiple(self) -> float | None:
        return None if self.sea_floor is None else 2 * self.sea_floor - self.time_zero

    def without_sea_floor(self) -> "WaterLayer":
        return WaterLayer(time_zero=self.time_zero, time_zero_source=self.time_zero_source)


class Prior(NamedTuple):
    """From the user, the headers and the neighbouring gathers."""

    picks: Function | None = None
    automatic: bool = False  # the picks are our own, from other gathers
    depth: float | None = None  # of the water, in the offsets' unit
    depth_source: str = GIVEN
    depth_stated: bool = True  # if not, it is used only where the data agrees
    delay: float | None = None  # the user's, which has been taken off the time axis
    nearby: WaterLayer | None = None
    shapes: Shapes | None = None  # of the ellipses in the bins around

    @property
    def given(self) -> Function | None:
        """The user's picks."""
        return None if self.automatic else self.picks
