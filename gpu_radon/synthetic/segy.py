"""Modelled gathers as a file."""

import os
from collections.abc import Iterable

import numpy as np
import segyio

from .scoring import Synthetic


def _of_bin(gather: Synthetic) -> dict[str, np.ndarray]:
    """Coordinates are in centimetres."""
    assert gather.place is not None and gather.azimuths is not None
    inline, crossline, x, y = gather.place
    halves = 50 * gather.offsets * np.exp(1j * np.radians(90 - gather.azimuths))
    sources, receivers = 100 * complex(x, y) - halves, 100 * complex(x, y) + halves
    fields = {"iline": inline, "xline": crossline, "cdpx": 100 * x, "cdpy": 100 * y, "scalco": -100}
    fields |= {"sx": sources.real, "sy": sources.imag, "gx": receivers.real, "gy": receivers.imag}
    return {name: np.broadcast_to(value, halves.shape) for name, value in fields.items()}


def write_segy(path: str | os.PathLike[str], gathers: Iterable[Synthetic]) -> None:
    """Write gathers as a new SEG-Y file in metres, with CDPs from 1 and any 3-D coordinates.

    Parameters
    ----------
    path : str or path
        It must not exist.
    gathers : iterable of Synthetic
        All on one time axis. Their `data` is written.

    Examples
    --------
    >>> import os
    >>> from tempfile import TemporaryDirectory
    >>> from gpu_radon.synthetic import marine_gather, write_segy
    >>> with TemporaryDirectory() as folder:
    ...     write_segy(f"{folder}/line.sgy", [marine_gather(300, samples=400)])
    ...     os.path.getsize(f"{folder}/line.sgy")
    114000
    """
    gathers = list(gathers)
    headers = {
        "cdp": np.repeat(1 + np.arange(len(gathers)), [len(gather.data) for gather in gathers]),
        "offset": np.concatenate([gather.offsets for gather in gathers]),
    }
    if all(gather.place is not None for gather in gathers):
        bins = list(map(_of_bin, gathers))
        headers |= {name: np.concatenate([one[name] for one in bins]) for name in bins[0]}
    write_traces(path, gathers[0].t, (trace for g in gathers for trace in g.data), headers)


def write_traces(
    path: str | os.PathLike[str],
    t: np.ndarray,
    traces: Iterable[np.ndarray],
    headers: dict[str, np.ndarray],
) -> None:
    """`headers` go by their SU names, and are rounded."""
    spec = segyio.spec()
    spec.format = 5  # IEEE floats
    spec.samples = 1000 * t
    spec.tracecount = count = headers["offset"].size
    interval = round(1e6 * (t[1] - t[0]))
    common = {segyio.su.dt: interval, segyio.su.ns: t.size, segyio.su.delrt: round(1000 * t[0])}
    open(path, "x").close()  # never replace a file
    with segyio.create(os.fspath(path), spec) as file:
        file.bin.update({segyio.BinField.MeasurementSystem: 1, segyio.BinField.Interval: interval})
        for n, trace in zip(range(count), traces, strict=True):
            fields = {getattr(segyio.su, name): round(own[n]) for name, own in headers.items()}
            file.header[n] = common | fields | {segyio.su.trid: 1}
            file.trace[n] = trace
