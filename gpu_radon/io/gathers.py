"""A SEG-Y or SU file as a sequence of gathers."""

import copy
import os
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, Literal, Self, cast, overload

import numpy as np

from ..core import checks
from ..core.errors import InputError
from .reader import Gather, GatherReader
from .segy import containers, detection, headers, index, layout, offsets, sample_check
from .segy.samples import CODES, FORMATS
from .segy.shared_file import SharedFile

UNITS = {"m": 1.0, "ft": 0.3048}  # in metres


def _bins(given: float | Sequence[float]) -> np.ndarray:
    bins = np.atleast_1d(checks.numbers(given, "the bin size", (0, 1)))
    checks.positive(bins[:2], "the bin size", (1,))
    if bins.size not in (1, 2, 3, 5):
        raise InputError(
            "a bin is one size for a 2-D line; or, for a grid, its sizes along and across the "
            "inlines, then optionally their azimuth, and then the first bin's x and y"
        )
    return bins


class GatherFile(Sequence[Gather]):
    """What `open_gathers` returns. Gathers are read when asked for, in rising key order.

    Attributes
    ----------
    path : pathlib.Path
        The file.
    key : list of str
        The headers that group its traces.
    interval : float
        The sample interval, in seconds or in depth.
    depth : bool
        Whether the vertical axis is depth.
    unit : {"m", "ft"} or None
        The unit of the offsets, if it is stated.
    delay : float or None
        As it was given.
    notes : list of str
        What was assumed in reading the headers.
    reader : GatherReader
        The index and the stored traces, for the package's own use.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        key: str | Sequence[str] | None = None,
        *,
        offset_header: str = "offset",
        offset_scale: float = 1.0,
        interval: float | None = None,
        depth: bool = False,
        unit: str | None = None,
        samples: int | None = None,
        byte_order: str | None = None,
        sample_format: str | None = None,
        whole_traces: bool = False,
        bin: float | Sequence[float] | None = None,
        delay: float | None = None,
    ) -> None:
        self.path = Path(path)
        if np.ndim(depth):
            raise InputError("depth says whether the vertical axis is depth; give True or False")
        self.depth = depth
        named = key.split(",") if isinstance(key, str) else None if key is None else list(key)
        for name in named or ():
            headers.locate(name)
        if offset_header != index.COORDINATES:
            headers.locate(offset_header)
        if byte_order is not None:
            checks.choice(byte_order, "byte order", layout.ORDERS)
        if unit is not None:
            checks.choice(unit, "unit", UNITS)
        scale = float(checks.positive(offset_scale, "the offset scale"))
        if interval is not None:
            interval = float(checks.positive(interval, "interval"))
        if samples is not None:
            samples = checks.count(samples, "samples")
        if sample_format is not None:
            checks.choice(sample_format, "sample format", CODES)
        code = None if sample_format is None else CODES[sample_format]
        bins = None if bin is None else _bins(bin)
        if bins is not None and named and list(map(headers.usual_name, named)) != ["cdp"]:
            raise InputError("--bin and --key both say how traces are grouped; give only one")
        try:
            file = cast(BinaryIO, SharedFile(self.path))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
        try:
            detected = detection.detect(file, byte_order, samples, code, whole_traces)
            traces, self.key = index.build(
                file, detected, named, offset_header, samples is not None, bins
            )
            live = np.flatnonzero(~traces.dead)
            detected = sample_check.verified(file, detected, live, code is not None)
            self.reader = GatherReader(file, detected, traces, self.key, scale, interval, depth)
            self._set_delay(delay)
            left_over = detected.trailer_size >= layout.FILE_HEADER or detected.lacking
            if left_over and (cause := containers.diagnosis(file)):
                raise InputError(cause)
        except BaseException as error:
            with file:
                if isinstance(error, InputError):
                    cause = containers.diagnosis(file) or str(error)
                    raise InputError(f"cannot read {path}: {cause}") from None
            raise
        self.interval = self.reader.interval
        self.unit = unit or detected.unit
        if not depth:
            self.reader.index = offsets.reconciled(traces, scale, self.interval, self.unit)
        self.notes = detection.notes(detected) + self.reader.index.notes
        if not depth and (doubt := offsets.implausible(self.reader.index, scale, self.interval)):
            self.notes.append(doubt)

    def _set_delay(self, delay: float | None) -> None:
        self.delay = delay
        self.reader.delay = 0.0
        if delay is not None:
            if self.depth:
                raise InputError("a depth axis has no shot time; leave the delay out")
            end = self.reader.start_times().max() + self.reader.interval * self.reader.layout.nt
            checks.from_shot(np.array([end]), delay)
            self.reader.delay = float(delay)

    def __len__(self) -> int:
        return len(self.reader.index.keys)

    @overload
    def __getitem__(self, number: int) -> Gather: ...

    @overload
    def __getitem__(self, number: slice) -> list[Gather]: ...

    def __getitem__(self, number: int | slice) -> Gather | list[Gather]:
        chosen = range(len(self))[number]
        if isinstance(chosen, range):
            return [self[i] for i in chosen]
        return self.reader.decode(chosen, self.reader.records(chosen))

    def describe(self) -> dict[str, str]:
        """Say what was detected.

        Returns
        -------
        dict of str to str
            The lines that ``gpu-radon info`` prints, by their headings.
        """
        reader = self.reader
        stored = reader.layout
        traces = reader.index
        x = reader.offsets
        order = "big" if stored.order == ">" else "little"
        start = reader.time_axis(0).t[0]
        unit = "(depth)" if self.depth else "s"
        varying = " in the first gather; delays vary" if np.ptp(traces.delays) else ""
        jumps = (np.diff(traces.members) != 1).sum()
        return {
            "format": f"{stored.container}, {order}-endian, {FORMATS[stored.code][0]}",
            "traces": f"{stored.traces:,}, of which {traces.dead.sum():,} flagged dead",
            "samples": f"{stored.nt:,} at {self.interval:g} {unit}, from {start:g}{varying}",
            "gathers": f"{len(self):,}, {reader.name(0)} to {reader.name(len(self) - 1)}",
            "order": "grouped" if jumps < len(self) else "interleaved",
            "fold": f"{traces.folds.min()} to {traces.folds.max()}",
            "offsets": f"{x.min():g} to {x.max():g} {self.unit or '(unit not stated)'}",
        }

    def close(self) -> None:
        """Close the file, as the end of a ``with`` block does."""
        self.reader.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def reread(
    source: GatherFile, delay: float | None = None, depth_header: str | None = None
) -> GatherFile:
    """The same open file, with another delay or another header for the water's depth."""
    other = copy.copy(source)
    other.reader = copy.copy(source.reader)
    if delay is not None:
        other._set_delay(delay)
    if depth_header is not None:
        headers.locate(depth_header)
        other.reader.depth_headers = depth_header, depth_header
    return other


def open_gathers(
    path: str | os.PathLike[str],
    key: str | Sequence[str] | None = None,
    *,
    offset_header: str = "offset",
    offset_scale: float = 1.0,
    interval: float | None = None,
    depth: bool = False,
    unit: Literal["m", "ft"] | None = None,
    samples: int | None = None,
    byte_order: Literal["big", "little"] | None = None,
    sample_format: str | None = None,
    whole_traces: bool = False,
    bin: float | Sequence[float] | None = None,
    delay: float | None = None,
) -> GatherFile:
    """Open a SEG-Y or SU file, in any trace order, as a sequence of gathers.

    Parameters
    ----------
    path : str or path-like
        The file. Its format is told from its bytes, not from its name.
    key : str or sequence of str, optional
        The header that groups traces, or several, as in ``("iline", "xline")``. A header is
        given by its SU name, or by byte and type, as in ``"233:i4"``. By default it is the
        CDP, or the inline and crossline where CDP numbers repeat. Components are kept apart.
    offset_header : str
        The header that holds offsets or angles; ``"coordinates"`` computes them.
    offset_scale : float
        A factor on that header's values.
    interval : float, optional
        The sample interval, in seconds or in depth, overriding the headers.
    depth : bool
        Whether the vertical axis is depth.
    unit : {"m", "ft"}, optional
        The unit of the offsets, overriding the headers.
    samples : int, optional
        The number of samples in a trace, overriding the headers.
    byte_order : {"big", "little"}, optional
        Overrides the detected one.
    sample_format : str, optional
        Overrides the format code: ``"ibm"``, ``"ieee"``, ``"double"``, or ``"int"`` or ``"uint"``
        with 8, 16, 24, 32 or 64, as in ``"int16"``.
    whole_traces : bool
        Read the whole traces of a truncated file, instead of refusing it.
    bin : float or sequence of float, optional
        Group the traces by midpoint, in bins numbered from 1, instead of by `key`. One length is
        for a 2-D line. A 3-D grid is (along, across[, azimuth[, x, y]]): the sizes along and
        across the inlines, their azimuth in degrees, and the centre of the first bin.
    delay : float, optional
        The time on the record at which the source fired, in seconds. The gathers' times then
        count from the shot.

    Returns
    -------
    GatherFile
        A sequence of `Gather` in rising key order, each read when asked for. Use it in a
        ``with`` block, or call its ``close``. Threads and forked processes may share it, and it
        pickles.

    Examples
    --------
    >>> _ = gr.synthetic.write_segy("line.sgy", [gr.synthetic.marine_gather()] * 2)
    >>> with gr.open_gathers("line.sgy") as line:
    ...     [gather.key for gather in line]
    [1, 2]
    """
    return GatherFile(
        path,
        key,
        offset_header=offset_header,
        offset_scale=offset_scale,
        interval=interval,
        depth=depth,
        unit=unit,
        samples=samples,
        byte_order=byte_order,
        sample_format=sample_format,
        whole_traces=whole_traces,
        bin=bin,
        delay=delay,
    )
