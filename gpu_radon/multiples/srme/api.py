"""The public call that predicts the multiples of a survey held in memory."""

import logging
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...backends import selection
from ...core import blas, checks, threads
from ...core.arrays import Array, module_of, move, on_its_gpu, to_host
from ...core.errors import DoubtWarning, InputError
from .blocks import Job, Runner
from .inspection import AGC
from .passes import PREDICTORS, Scratch
from .prediction import Prediction, inspected, locate, passes_over
from .recording import Recording, Stated

_log = logging.getLogger("gpu_radon")


def _points(values: ArrayLike, name: str, count: int) -> np.ndarray:
    points = checks.numbers(values, name, (1, 2))
    if points.shape not in ((count,), (count, 2)):
        raise InputError(
            f"{name} has shape {points.shape}, but there are {count:,} traces; give one position "
            "along the line, or one (x, y), for each"
        )
    return points + 0j if points.ndim == 1 else points @ [1, 1j]


def _runner(backend: str) -> Runner:
    width = 1 if backend == "cuda" else threads.count()

    def run(jobs: Iterable[Job], _what: str, _count: int) -> Iterator[Any]:
        waiting = iter(jobs)
        while some := list(islice(waiting, width)):
            with blas.serial():
                results = threads.run(lambda job: job[0](*job[1:]), some)
            yield from results

    return run


@on_its_gpu
def predict_multiples(
    data: ArrayLike,
    t: ArrayLike,
    sources: ArrayLike,
    receivers: ArrayLike,
    *,
    predictor: Literal["auto", "surface", "water-layer", "both"] = "auto",
    water_depth: float | None = None,
    delay: float | None = None,
    recorded_gain: float | None = None,
    scalars: ArrayLike | None = None,
    aperture: float | None = None,
    backend: str = "auto",
) -> Array:
    """Predict the surface multiples of a marine line or a 3-D streamer survey (SRME).

    The multiples are ``A P D``: at each frequency, the product of the primaries P and the data D
    as matrices of shots and receivers, through one matching filter A. A few passes find P and A.
    Unless the shots form one straight line, the product is a sum over an area of bounce points.
    A late time zero, a gain in time and uneven shots and channels are found and allowed for. The
    logger "gpu_radon" reports them, at the level INFO.

    Parameters
    ----------
    data : array_like, (traces, samples)
        All traces, in any order, with no AGC or NMO. Dead ones are zero.
    t : array_like, (samples,)
        Evenly spaced times in seconds.
    sources, receivers : array_like, (traces,) or (traces, 2)
        Positions along the line, or map coordinates, in metres or feet.
    predictor : {"auto", "surface", "water-layer", "both"}
        "surface" needs only the data. "water-layer" models the bounces off the sea floor, which
        it finds in the data. "auto" takes both where the water is too shallow for the nearest
        offset, and otherwise the first. Over an area it then takes the second alone.
    water_depth : float, optional
        In the unit of the positions. It is found if left out.
    delay : float, optional
        The time on `t` at which the source fired. It is found if left out.
    recorded_gain : float, optional
        The power of t that the data has been multiplied by; zero for none. It is found if left out.
    scalars : float or array_like, (traces,), optional
        Each trace's strength: its shot's times its channel's. Give 1 if they are even. They are
        found if left out.
    aperture : float, optional
        Over an area: how far to each side of a source and its receiver the bounce points lie. By
        default it follows from the depth and the dip of the sea floor.
    backend : str
        Where to compute: "auto", "cuda", "numba" or "numpy".

    Returns
    -------
    ndarray, (traces, samples)
        The multiples, scaled to be subtracted from `data`, and on its device. They fade out where
        no shots lie between a source and its receiver, as at the start of the line.

    Raises
    ------
    InputError
        For a land survey, or an ocean-bottom one in 3-D.

    Warns
    -----
    DoubtWarning
        If the data has had an AGC.

    See Also
    --------
    demultiple_file : With ``predict=True`` it also subtracts, and works in bounded memory.

    References
    ----------
    Verschuur, D. J., Berkhout, A. J. and Wapenaar, C. P. A. (1992). Adaptive surface-related
    multiple elimination. Geophysics, 57, 1166–1177.

    Verschuur, D. J. and Berkhout, A. J. (1997). Estimation of multiple scattering by iterative
    inversion, Part II: Practical aspects and examples. Geophysics, 62, 1596–1611.

    Dragoset, B., Verschuur, E., Moore, I. and Bisley, R. (2010). A perspective on 3D
    surface-related multiple elimination. Geophysics, 75, 75A245–75A261.

    Examples
    --------
    >>> x = 50 + 25.0 * np.arange(24)
    >>> shot = gr.synthetic.marine_gather(270, x, 300, seed=1, line_source=True, raw=True)
    >>> sources = np.repeat(25.0 * np.arange(32), 24)  # flat beds give every shot the same record
    >>> data = np.tile(shot.data, (32, 1))
    >>> multiples = gr.predict_multiples(data, shot.t, sources, sources - np.tile(x, 32))
    >>> shot.score(shot.data - multiples[-24:]) > shot.score(shot.data) + 6  # decibels
    True
    """
    checks.choice(predictor, "predictor", PREDICTORS)
    given = checks.samples(data)
    times, interval = checks.time_axis(t)
    checks.seconds(times)
    times = checks.from_shot(times, delay)
    if given.ndim != 2 or given.shape[1] != times.size:
        raise InputError(
            f"data has shape {given.shape}; give it as (traces, samples), with {times.size} samples"
        )
    starts = _points(sources, "sources", len(given))
    vectors = _points(receivers, "receivers", len(given)) - starts
    line = locate(starts, vectors, np.ones(len(given), bool))
    traces = to_host(given)
    late = round(times[0] / interval)
    recording = Recording(lambda numbers: traces[numbers], late, times.size, interval)
    depths = None
    if water_depth is not None:
        depths = np.full(len(line.members), checks.positive(water_depth, "water_depth"))
    stated = Stated.checked(depths, delay, recorded_gain, scalars, aperture, len(traces))
    backend = selection.for_job(backend)
    run = _runner(backend)
    blocks = inspected(line, recording, run, backend, stated)
    if blocks.has_agc:
        warnings.warn(AGC, DoubtWarning, stacklevel=3)
    scratch: Scratch = {}
    found = Prediction(passes_over(blocks, scratch, run, predictor), scratch)
    if corrections := found.corrections():
        _log.info("the prediction allowed for %s", "; ".join(corrections))
    multiples = np.zeros_like(traces)
    for members in line.members:
        multiples[members] = found.of_traces(members, late, times.size)
    return move(multiples, module_of(given))
