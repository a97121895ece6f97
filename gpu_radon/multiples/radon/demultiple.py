"""The public call of the Radon demultiple."""

import warnings
from dataclasses import replace
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from ...backends import selection
from ...core import checks
from ...core.arrays import is_masked, on_its_gpu
from ...core.errors import DoubtWarning, InputError
from ...velocity.prior import Prior
from ...velocity.table import Function
from .dispatch import process_batch
from .mutes import Mute
from .options import Options
from .result import Demultiple, Demultiples

Kind = Literal["hyperbolic", "parabolic", "tan2"]
BackendName = Literal["auto", "cuda", "numba", "numpy"]
Velocity = tuple[ArrayLike, ArrayLike] | float
Gather = np.ndarray[tuple[int, int], np.dtype[Any]]
Gathers = np.ndarray[tuple[int, int, int], np.dtype[Any]]


class _Keywords(TypedDict, total=False):
    mute: Mute | ArrayLike | None
    parameters: ArrayLike | None
    start: float | None
    band: tuple[float, float] | None
    gain: float
    stretch: float | None
    method: str
    misfit: Literal["l2", "huber"]
    preset: Literal["default", "clean"]
    avo: bool
    taper: float | None
    refine: bool
    group: bool
    damping: float | None
    moveout_only: bool
    water_depth: ArrayLike | None
    water_velocity: float | None
    delay: float | None
    azimuths: ArrayLike | None


def _picks_per_gather(velocity: Any, count: int, batch: bool) -> list[Function | None]:
    if velocity is None:
        return [None] * count
    if batch and isinstance(velocity, list) and all(isinstance(v, tuple) for v in velocity):
        if len(velocity) != count:
            raise InputError(f"there are {count} gathers but {len(velocity)} velocity functions")
        return [checks.velocity_function(one) for one in velocity]
    return [checks.velocity_function(velocity)] * count


def _depths_per_gather(water_depth: ArrayLike | None, count: int) -> list[float | None]:
    if water_depth is None:
        return [None] * count
    depths = checks.positive(water_depth, "water_depth", (0, 1))
    if depths.size not in (1, count):
        raise InputError(f"there are {count} gathers but {depths.size} water depths")
    return np.broadcast_to(depths, count).tolist()


def _with_mask(result: Demultiple, given: np.ma.MaskedArray) -> Demultiple:
    """Masked samples come back as they were, and their traces count as bad."""
    mask = np.ma.getmaskarray(given)
    primaries = np.where(mask, given.data, result.primaries).astype(result.primaries.dtype)
    bad = sorted({*result.bad_traces, *np.flatnonzero(mask.any(axis=1)).tolist()})
    return replace(result, primaries=np.ma.array(primaries, mask=mask), bad_traces=tuple(bad))


def _warn(results: list[Demultiple]) -> None:
    doubted = [g for g, result in enumerate(results) if result.doubts]
    if doubted:
        message = "; ".join(results[doubted[0]].doubts)
        if len(results) > 1:
            message = f"{len(doubted)} gathers are in doubt; gather {doubted[0]}: {message}"
        warnings.warn(message, DoubtWarning, stacklevel=4)


@overload
def demultiple(
    data: Gather,
    t: ArrayLike,
    offsets: ArrayLike,
    velocity: Velocity | None = None,
    kind: Kind = "hyperbolic",
    apexes: ArrayLike | None = None,
    backend: BackendName = "auto",
    **options: Unpack[_Keywords],
) -> Demultiple: ...
@overload
def demultiple(
    data: Gathers,
    t: ArrayLike,
    offsets: ArrayLike,
    velocity: Velocity | list[Velocity] | None = None,
    kind: Kind = "hyperbolic",
    apexes: ArrayLike | None = None,
    backend: BackendName = "auto",
    **options: Unpack[_Keywords],
) -> Demultiples: ...
@overload
def demultiple(
    data: ArrayLike,
    t: ArrayLike,
    offsets: ArrayLike,
    velocity: Velocity | list[Velocity] | None = None,
    kind: Kind = "hyperbolic",
    apexes: ArrayLike | None = None,
    backend: BackendName = "auto",
    **options: Unpack[_Keywords],
) -> Demultiple | Demultiples: ...
@on_its_gpu
def demultiple(
    data: ArrayLike,
    t: ArrayLike,
    offsets: ArrayLike,
    velocity: Velocity | list[Velocity] | None = None,
    kind: Kind = "hyperbolic",
    apexes: ArrayLike | None = None,
    backend: BackendName = "auto",
    *,
    mute: Mute | ArrayLike | None = None,
    parameters: ArrayLike | None = None,
    start: float | None = None,
    band: tuple[float, float] | None = None,
    gain: float = Options.gain,
    stretch: float | None = Options.stretch,
    method: str = Options.method,
    misfit: Literal["l2", "huber"] = "l2",
    preset: Literal["default", "clean"] = "default",
    avo: bool = False,
    taper: float | None = None,
    refine: bool = True,
    group: bool = True,
    damping: float | None = None,
    moveout_only: bool = False,
    water_depth: ArrayLike | None = None,
    water_velocity: float | None = None,
    delay: float | None = None,
    azimuths: ArrayLike | None = None,
) -> Demultiple | Demultiples:
    """Remove the multiples from a gather, or from a batch of them.

    The gather d is fitted with a sparse Radon panel m, d ≈ C L m, where L spreads a coefficient
    along its curve and C is a wavelet. A mute M keeps the curves that lag behind the primaries
    and repeat an earlier event, and the primaries are d − C L M m. On spreads longer than 5 km the
    hyperbolas are bent by an η that is found from the data, as are any ellipses.

    Parameters
    ----------
    data : array_like
        (traces, samples) or (gathers, traces, samples), NumPy or CuPy. Zero and masked samples
        count as muted, and stay as they are.
    t : array_like
        (samples,), in seconds; depths for the kind "tan2".
    offsets : array_like
        (traces,), or (gathers, traces) for a batch. In any one unit of length, or in degrees for
        the kind "tan2". With a last axis of two, they are vectors from source to receiver, east
        and north, and give the `azimuths` too.
    velocity : (times, velocities) or float, optional
        The primaries' RMS velocities, in the offsets' unit per second, at times in seconds. A
        batch may have a list with a tuple for each gather. They are picked if left out.
    kind : {"hyperbolic", "parabolic", "tan2"}
        The curves. "parabolic" is for gathers after NMO or, given `velocity`, applies NMO and
        undoes it. "tan2" is for angle gathers.
    apexes : array_like, optional
        Apex shifts of diffracted multiples, in the unit of `offsets`.
    backend : {"auto", "cuda", "numba", "numpy"}
        Where to compute. "auto" takes the GPU if one works.
    mute : MoveoutMute, VelocityMute, PolygonMute or array_like, optional
        Replaces the default mute, and is obeyed as it is. An array is shaped as a result's `mute`.
    parameters : array_like, optional
        The panel's velocities or curvatures, in place of the automatic axis.
    start : float, optional
        Nothing is removed before this time. In flattened gathers it replaces the limit that a
        guessed sea floor sets.
    band : (float, float), optional
        In Hz. Nothing is removed outside it.
    gain : float
        A power of t that is applied for the fit, and taken off again.
    stretch : float or None
        Samples that NMO would stretch by more than this share are left alone.
    method : str
        One of those of `invert`, "fourier" or "fourier-high-resolution".
    misfit : {"l2", "huber"}
        "huber" resists many small bursts.
    preset : {"default", "clean"}
        "clean" is many times slower, and finds the taper itself.
    avo : bool
        Let each event's amplitude follow a polynomial in offset, even through zero.
    taper : float, optional
        The length in seconds of the linear taper of the data's outer mute, if it is known.
    refine : bool
        False takes `velocity` exactly, where it is otherwise a guide.
    group : bool
        Solve neighbouring gathers of a batch together, where they have the same offsets and are
        alike. That is several times faster. False solves each alone.
    damping : float, optional
        For the Fourier methods, a share of the number of traces; for the others, that of
        `invert`. "adaptive" and "fista" take none.
    moveout_only : bool
        Remove all that is slow, whether or not it repeats an earlier event.
    water_depth : float or array_like, optional
        In the unit of `offsets`; a batch may have one for each gather. It is found if left out.
    water_velocity : float, optional
        In the unit of `offsets` per second; by default 1,500 m/s.
    delay : float, optional
        The time on `t` at which the source fired. All other times then count from the shot.
        It is found if left out.
    azimuths : array_like, optional
        Shaped as `offsets`, in degrees clockwise from north; NaN if unknown. In a 3-D bin with a
        wide range of them, the primaries and the multiples each follow an ellipse.

    Returns
    -------
    Demultiple or Demultiples
        One result for a gather, and a list of them for a batch.

    Warns
    -----
    DoubtWarning
        If primaries may be, or would have been, lost.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, 50 + 60.0 * np.arange(24), 400, seed=2)
    >>> result = gr.demultiple(g.data, g.t, g.offsets, g.velocity)
    >>> g.score(result.primaries) > g.score(g.data) + 20  # decibels
    True
    """
    options = Options(
        kind=kind,
        apexes=apexes,
        mute=mute,
        parameters=parameters,
        start=start,
        band=band,
        gain=gain,
        stretch=stretch,
        method=method,
        misfit=misfit,
        preset=preset,
        avo=avo,
        taper=taper,
        refine=refine,
        group=group,
        damping=damping,
        moveout_only=moveout_only,
        water_velocity=water_velocity,
    )
    if velocity is not None and options.migrated:
        raise InputError("angle gathers are already flat; leave the velocity out")
    filled = checks.samples(data)
    masked: np.ma.MaskedArray | None = np.ma.array(data) if is_masked(data) else None
    offsets, azimuths = checks.polar(offsets, azimuths, filled.shape[:-1])
    if azimuths is not None and options.migrated:
        raise InputError("angle gathers take no azimuths; process each azimuth as its own gather")
    samples, times, _, distances = checks.gather(filled, t, offsets, batch=True)
    checks.spread(distances)
    gathers = samples.reshape(-1, *samples.shape[-2:])
    picks = _picks_per_gather(velocity, len(gathers), samples.ndim == 3)
    distances = np.broadcast_to(distances, gathers.shape[:2])
    depths = _depths_per_gather(water_depth, len(gathers))
    turned = [None] * len(picks) if azimuths is None else np.broadcast_to(azimuths, distances.shape)
    priors = [
        Prior(own, depth=depth, delay=delay, azimuths=angles)
        for own, depth, angles in zip(picks, depths, turned, strict=True)
    ]
    times = checks.from_shot(times, delay)
    results = process_batch(gathers, times, distances, priors, options, selection.for_job(backend))
    if masked is not None:
        results = list(map(_with_mask, results, masked.reshape(gathers.shape)))
    _warn(results)
    return Demultiples(results) if samples.ndim == 3 else results[0]
