"""The surface multiples of a survey as it was acquired, and what was found on the way."""

from typing import Any

import numpy as np

from ...core.errors import InputError
from . import geometry
from .area import geometry as of_area
from .area.geometry import Area
from .area.passes import AreaPasses
from .area.tiles import Tiles
from .blocks import Blocks, Runner
from .gain import find_power
from .geometry import Line
from .line_blocks import LineBlocks
from .line_passes import LinePasses
from .passes import FITTED, Passes, Scratch
from .recording import Recording, Stated

_PASSES = 4  # each mends the strength of one more order of multiples
_PASSES_IF_SPARSE = 3  # the interpolation's error then hides what a fourth would mend


def is_complete(scratch: Scratch) -> bool:
    return "done_all" in scratch


def locate(sources: np.ndarray, vectors: np.ndarray, placed: np.ndarray) -> Line | Area:
    """The survey of the `placed` traces. `vectors` lead from the sources to the receivers."""
    given = sources, vectors, *geometry.placed_traces(sources, vectors, placed)
    return geometry.as_line(*given) or of_area.locate(*given)


def inspected(
    survey: Line | Area, recording: Recording, run: Runner, backend: str, stated: Stated
) -> Blocks[Any]:
    if isinstance(survey, Line):
        if stated.aperture is not None:
            raise InputError("this is one straight line, which has no aperture; leave it out")
        return LineBlocks(survey, recording, run, backend, stated)
    return Tiles(survey, recording, run, backend, stated)


def passes_over(blocks: Blocks[Any], scratch: Scratch, run: Runner, predictor: str) -> Passes[Any]:
    kind: Any = LinePasses if isinstance(blocks, LineBlocks) else AreaPasses
    return kind(blocks, scratch, run, predictor)


class Prediction:
    """Runs the SRME passes that are not yet in the scratch."""

    def __init__(self, passes: Passes[Any], scratch: Scratch) -> None:
        self._blocks = blocks = passes.blocks
        self._passes = passes
        if "power" not in scratch:
            scratch["power"] = np.array(find_power(passes))
        self.power, self._gained = scratch["power"].tolist()
        self._last = last = _PASSES if blocks.dense else min(_PASSES, _PASSES_IF_SPARSE)
        for number in range(1, last + 1):
            if f"done_{number}" not in scratch:
                one = passes.numbered(number, self.power)
                filters = passes.fit(one, blocks.fullest(FITTED))
                passes.make(one, filters, list(blocks.shots))
                scratch[f"done_{number}"] = np.array(filters.explained)
            passes.tidy(number, last=number == last)
        self.explained = float(scratch[f"done_{last}"])
        if not is_complete(scratch):
            scratch["done_all"] = np.array(last)

        line = blocks.line
        self._shots, self._channels = np.zeros((2, line.offsets.size), np.int32)
        self.covered = np.zeros(line.offsets.size, np.float32)  # see `Blocks.coverage`
        for shots in blocks.shots.values():
            traces = line.traces(shots)
            rows, channels = np.nonzero(traces >= 0)
            self._shots[traces[rows, channels]] = shots[rows]
            self._channels[traces[rows, channels]] = channels
            self.covered[traces[rows, channels]] = blocks.coverage(shots)[rows, channels]

    def of_traces(self, traces: np.ndarray, late: int, samples: int) -> np.ndarray:
        """As the data holds them, on so many samples that start `late` after time zero."""
        multiples = np.zeros((traces.size, samples), np.float32)
        known = traces[self.covered[traces] > 0]
        found = self._passes.stored(self._last, self._shots[known], self._channels[known], 0)
        multiples[self.covered[traces] > 0] = self._blocks.recording.as_recorded(
            found, known, late, samples
        )
        return multiples

    def corrections(self) -> list[str]:
        """Those that were found from the data, in words."""
        blocks = self._blocks
        zero = blocks.recording.time_zero * blocks.recording.interval
        _, of_shots, of_channels = blocks.strengths
        gain = " to ".join(dict.fromkeys(f"t^{one - self.power:g}" for one in blocks.powers))
        found = {
            f"a time zero at {1000 * zero:g} ms": zero,
            f"a gain of about {gain}": self._gained,
            f"shots that differ in strength by {of_shots:.0%}": of_shots,
            f"channels that differ by {of_channels:.0%}": of_channels,
        }
        return [words for words, there in found.items() if there]

    def notes(self) -> list[str]:
        blocks, passes = self._blocks, self._passes
        ways = ["the data"] * passes.surface + ["a model of the water layer"] * passes.water
        floors = blocks.periods if passes.water else blocks.floors
        assert floors is not None
        left = 1 - self.covered.sum() / sum(members.size for members in blocks.line.members)
        notes = [
            f"multiples were predicted{blocks.in_words()} from {' and '.join(ways)}, with the sea "
            f"floor at {floors.min():.2f} to {floors.max():.2f} s; they hold "
            f"{self.explained:.0%} of the balanced energy",
            f"{left:.0%} of the traces have too few shots above their streamer for a "
            "prediction, and were left to Radon",
        ]
        if found := self.corrections():
            notes.append(f"the prediction allowed for {'; '.join(found)}; the output keeps them")
        return notes
