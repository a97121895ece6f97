"""A line's samples, and the corrections under which its multiples are products of its traces."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...core import checks
from ...core.errors import InputError

_STRONGEST_GAIN = 5


class Stated(NamedTuple):
    """What the user knows of a line. Whatever is None is found from the data."""

    depths: np.ndarray | None = None  # of the water, under each shot
    delay: float | None = None  # already taken off the time axis
    gain: float | None = None  # the power of t that has been applied
    scalars: np.ndarray | None = None  # by which each trace is too strong
    aperture: float | None = None  # to each side of the path from a source to its receiver

    @classmethod
    def checked(
        cls,
        depths: np.ndarray | None,
        delay: float | None,
        gain: Any,
        scalars: Any,
        aperture: Any,
        traces: int,
    ) -> "Stated":
        if gain is not None:
            gain = checks.numbers(gain, "the recorded gain", (0,)).item()
            if abs(gain) > _STRONGEST_GAIN:
                raise InputError(f"the recorded gain is a power of t, such as 2, not {gain:g}")
        if scalars is not None:
            scalars = checks.positive(scalars, "the scalars", (0, 1))
            if scalars.size not in (1, traces):
                raise InputError(f"there are {traces:,} traces but {scalars.size:,} scalars")
            scalars = np.broadcast_to(scalars / np.median(scalars), traces)
        if aperture is not None:
            aperture = checks.positive(aperture, "the aperture").item()
        return cls(depths, delay, gain, scalars, aperture)


def shifted(traces: np.ndarray, by: int, samples: int) -> np.ndarray:
    """The traces this many samples later, cut or padded to a length."""
    moved = np.zeros((len(traces), samples), np.float32)
    kept = traces[:, max(-by, 0) : max(samples - by, 0)]
    moved[:, max(by, 0) :][:, : kept.shape[1]] = kept
    return moved


@dataclass(frozen=True)
class Recording:
    """`read` takes trace numbers, and gives finite traces that start `late` samples after zero."""

    read: Callable[[np.ndarray], np.ndarray]
    late: int
    samples: int
    interval: float
    time_zero: int = 0  # the sample at which the source truly fired
    scalars: np.ndarray | None = None  # that each trace is divided by

    def __post_init__(self) -> None:
        if self.late + self.samples - self.time_zero < 2:
            raise InputError("the record ends before time zero; check the delay")

    @property
    def t(self) -> np.ndarray:
        """Of the corrected traces, from the shot."""
        return self.interval * np.arange(self.late + self.samples - self.time_zero)

    def fired_at(self, time: float) -> "Recording":
        return replace(self, time_zero=round(time / self.interval))

    def _scalars(self, traces: np.ndarray) -> np.ndarray | float:
        return 1.0 if self.scalars is None else self.scalars[traces, None].astype(np.float32)

    def table(self, traces: np.ndarray) -> np.ndarray:
        """The corrected traces of a table of numbers, with zeros for −1."""
        data = np.zeros((*traces.shape, self.t.size), np.float32)
        if (there := traces[traces >= 0]).size:
            moved = shifted(self.read(there), self.late - self.time_zero, self.t.size)
            data[traces >= 0] = moved / self._scalars(there)
        return data

    def as_recorded(
        self, corrected: np.ndarray, traces: np.ndarray, late: int, samples: int
    ) -> np.ndarray:
        """With the corrections undone, on so many samples that start `late` after zero."""
        return shifted(corrected * self._scalars(traces), self.time_zero - late, samples)
