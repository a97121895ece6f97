"""Reading the gathers of an open file, for the rest of the package."""

import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeAlias

import numpy as np

from ..core.errors import InputError
from .segy import headers, samples
from .segy.extent import read_at
from .segy.index import Index, scan
from .segy.keys import COMPONENT
from .segy.layout import Layout, traces_at
from .segy.places import Mark, Places

Key: TypeAlias = float | tuple[float, ...]

_MARK = 2**14  # bytes; they must reach below the mute
_GRID_TOLERANCE = 0.01  # samples; delays are stored rounded
_ELEVATION_BYTES = range(41, 69)  # the fields that the elevation scalar applies to
_LATEST_START = 1e5  # milliseconds, or lengths in depth; no survey records so late
_LONGEST_DELAY = 10  # trace lengths; a later start is a damaged header, and would fill the memory


@dataclass(frozen=True)
class Gather:
    """One gather of a file, as `open_gathers` gives it.

    Attributes
    ----------
    data : ndarray, shape (traces, samples)
        In file order, with zeros for traces flagged dead.
    t : ndarray, shape (samples,)
        The vertical axis, in seconds or in depth.
    offsets : ndarray, shape (traces,)
        In the file's length unit; angles for an angle gather.
    key : number or tuple of numbers
        The value of the key header; a tuple if there are several.
    water_depths : ndarray, shape (traces, 2)
        At the source and at the receiver, in the file's length unit; zero if not stated.
    azimuths : ndarray, shape (traces,), or None
        From source to receiver, in degrees clockwise from north; NaN where the coordinates do
        not say, and None if the file has none.

    Examples
    --------
    >>> _ = gr.synthetic.write_segy("line.sgy", [gr.synthetic.marine_gather()])
    >>> with gr.open_gathers("line.sgy") as line:
    ...     gather = line[0]
    >>> gather.data.shape == (gather.offsets.size, gather.t.size)
    True
    """

    data: np.ndarray
    t: np.ndarray
    offsets: np.ndarray
    key: Key
    water_depths: np.ndarray
    azimuths: np.ndarray | None = None

    @property
    def vectors(self) -> np.ndarray | None:
        """(traces, 2): the offsets east and north; None without `azimuths`."""
        if self.azimuths is None:
            return None
        angles = np.radians(np.where(self.offsets == 0, 0, self.azimuths), dtype=float)
        return np.abs(self.offsets)[:, None] * np.c_[np.sin(angles), np.cos(angles)]


class TimeAxis(NamedTuple):
    """One axis that spans all the traces of a gather, whatever their delays."""

    t: np.ndarray
    starts: np.ndarray  # the sample of `t` at which each trace starts


class GatherReader:
    """A file's layout, its index and its gathers by number. `file` is a `SharedFile`."""

    def __init__(
        self,
        file: BinaryIO,
        layout: Layout,
        index: Index,
        key_names: list[str],
        offset_scale: float,
        interval: float | None,
        depth: bool,
    ) -> None:
        self._file = file
        self._key_names = key_names
        self._offset_scale = offset_scale
        # Depth files put whole lengths where milliseconds go.
        self._per_millisecond = 1.0 if depth else 1e-3
        self.layout = layout
        self.index = index
        self.interval = interval or self._header_interval()
        self.delay = 0.0  # the time on the headers' axis at which the source fired
        self.depth_headers = "swdep", "gwdep"

    def _header_interval(self) -> float:
        found: list[float] = list(self.index.intervals)
        stored = self.layout.interval
        cure = "give the true one with --interval (interval= in Python), in seconds"
        if stored and not any(abs(stored - other) < 1 for other in found):
            found = [stored, *found]
        # Above 32767, a round number is an unsigned interval and anything else a negative one.
        signed = [n - 2**16 if 2**15 <= n < 2**16 and n % 100 else n for n in found]
        if len(found) > 1:
            listed = " and ".join(f"{n:g}" for n in signed[:3])
            raise InputError(f"its headers disagree on the sample interval ({listed} µs); {cure}")
        if not found and self.index.su_axis[0]:
            return float(f"{self.index.su_axis[0]:.7g}")
        if not found or not 0 < signed[0] < np.inf:
            raise InputError(f"its sample interval is {signed[0] if found else 0:g}; {cure}")
        return (stored or found[0]) * self._per_millisecond / 1000

    @property
    def offsets(self) -> np.ndarray:
        """Of every trace of the file, with the user's scale applied."""
        return self.index.offsets * self._offset_scale

    def key(self, number: int) -> Key:
        values = self.index.keys[number].tolist()
        return values[0] if len(values) == 1 else tuple(values)

    def part(self, numbers: list[int]) -> "GatherReader":
        """For decoding these gathers elsewhere. It has no file, and numbers them from zero."""
        part = copy.copy(self)
        del part._file
        part.index = self.index.part(numbers)
        part.layout = replace(self.layout, lengths=None)
        return part

    def places(self, path: Path, traces: np.ndarray) -> Places:
        """Of any traces. The file is known by the start of the first of them."""
        position = self.layout.position(int(traces[0]))
        found = read_at(self._file, position, _MARK)
        return Places.of(Mark(path, position, found), self.layout, traces)

    def read(self, places: Places) -> np.ndarray:
        return places.read(self._file)

    def name(self, number: int) -> str:
        """What messages call the gather, such as "cdp 12"."""
        pairs = zip(self._key_names, self.index.keys[number].tolist(), strict=True)
        return ", ".join(f"{name} {value}" for name, value in pairs)

    def header_values(self, name: str) -> np.ndarray:
        """A header field of each gather's first live trace."""
        for n, own in enumerate(self._key_names):
            if self.index.binned and headers.locate(name) == headers.locate(own):
                return self.index.keys[:, n]
        members, starts = self.index.members, self.index.bounds[:-1]
        places = np.arange(members.size) + members.size * self.index.dead[members]
        first_traces = members[np.minimum.reduceat(places, starts) % members.size]
        positions = [self.layout.position(int(trace)) for trace in first_traces]
        size = self.layout.header_size
        raw = b"".join(read_at(self._file, position, size) for position in positions)
        stored = np.frombuffer(raw, np.uint8).reshape(-1, size)
        return headers.exact(stored, name, self.layout.order)

    def records(self, number: int) -> np.ndarray:
        """The gather's traces as they are stored: fields "header" and "samples"."""
        return traces_at(self._file, self.layout, self.index.traces(number))

    def columns(self, names: list[str]) -> dict[str, np.ndarray]:
        """Header fields of every trace."""
        return scan(self._file, self.layout, names)

    def samples(self, traces: np.ndarray) -> np.ndarray:
        """Of any traces, in the order given, each from its own start."""
        order = traces.argsort()
        stored = traces_at(self._file, self.layout, traces[order])["samples"]
        return samples.decode(stored, self.layout.code, self.layout.order)[order.argsort()]

    def water_depths(self, traces: np.ndarray) -> np.ndarray:
        """Of any traces, as a `Gather` has them."""
        order = traces.argsort()
        stored = traces_at(self._file, self.layout, traces[order])
        return self._water_depths(stored)[order.argsort()]

    def start_times(self, traces: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Of the traces' first samples."""
        delays = self.index.delays[traces] * self._per_millisecond
        if not delays.any() and not self.index.intervals:
            delays = delays + self.index.su_axis[1]
        return delays - self.delay

    def put_bin(self, number: int, records: np.ndarray) -> None:
        """Write the gather's key into the headers of new traces, if it is a midpoint bin."""
        for name, value in zip(self._key_names, self.index.keys[number], strict=True):
            if self.index.binned and name != COMPONENT:
                headers.write(records["header"], name, self.layout.order, value)

    def check_delays(self, gathers: np.ndarray) -> None:
        """Refuse a start time that can only be a damaged header."""
        traces = self.index.traces_of(gathers)
        delays = self.index.delays[traces] * ~self.index.dead[traces]
        if not delays.any() and not self.index.intervals:
            delays = delays + self.index.su_axis[1] / self._per_millisecond
        worst = np.abs(delays).argmax()
        if not abs(delays[worst]) <= _LATEST_START:
            raise InputError(
                f"trace {traces[worst] + 1:,} starts at {delays[worst] * self._per_millisecond:g}, "
                "which no recording does; mend its delay (bytes 109-110) or the delay's scalar "
                "(bytes 215-216)"
            )

    def header_and_trailer(self) -> tuple[bytes, bytes]:
        """What comes before the first trace, and after the last."""
        header = read_at(self._file, 0, self.layout.start)
        trailer = read_at(self._file, self.layout.end, self.layout.trailer_size)
        return header, trailer

    def time_axis(self, number: int) -> TimeAxis:
        traces = self.index.traces(number)
        delays = self.start_times(traces)
        if (delays == delays[0]).all():
            t = delays[0] + self.interval * np.arange(self.layout.nt)
            return TimeAxis(t, np.zeros(traces.size, int))
        live = ~self.index.dead[traces]
        first = delays[live].min() if live.any() else delays.min()
        lags = (delays - first) / self.interval * live
        off_grid = np.abs(lags - lags.round()).max() > _GRID_TOLERANCE
        if off_grid or lags.max() > _LONGEST_DELAY * self.layout.nt:
            raise InputError(
                f"the traces of {self.name(number)} start at times that share no sample grid; "
                "resample them, or mend their delays (bytes 109-110)"
            )
        starts = lags.round().astype(int)
        t = first + self.interval * np.arange(self.layout.nt + starts.max())
        return TimeAxis(t, starts)

    def decode(self, number: int, records: np.ndarray, code: int | None = None) -> Gather:
        """The gather in `records`, whose sample format is `code` if not the file's own."""
        traces = self.index.traces(number)
        t, starts = self.time_axis(number)
        data = samples.decode(records["samples"], code or self.layout.code, self.layout.order)
        data[self.index.dead[traces]] = 0
        if starts.any():
            shifted = np.zeros((len(data), t.size), data.dtype)
            np.put_along_axis(shifted, starts[:, None] + np.arange(data.shape[1]), data, 1)
            data = shifted
        offsets = self.index.offsets[traces] * self._offset_scale
        azimuths = None if self.index.azimuths is None else self.index.azimuths[traces]
        return Gather(data, t, offsets, self.key(number), self._water_depths(records), azimuths)

    def _water_depths(self, records: np.ndarray) -> np.ndarray:
        def field(name: str) -> np.ndarray:
            return headers.exact(records["header"], name, self.layout.order)

        depths = np.array([field(name) for name in self.depth_headers], float)
        if headers.locate(self.depth_headers[0])[0] in _ELEVATION_BYTES:
            depths = headers.scaled(depths, field("scalel"))
        return np.abs(depths).T  # some headers hold the sea floor's elevation

    def close(self) -> None:
        self._file.close()
