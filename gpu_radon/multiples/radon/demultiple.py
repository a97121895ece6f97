"""The public call of the Radon demultiple."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from ...backends import selection
from ...core.arrays import is_masked, on_its_gpu
from ...core.errors import InputError, warn_of
from .. import arguments
from ..arguments import Velocity
from .mutes import Mute, MuteFunction
from .options import Options
from .pipeline import process
from .result import Demultiple, Demultiples

Kind = Literal["hyperbolic", "parabolic", "tan2"]
BackendName = Literal["auto", "cuda", "numba", "numpy"]
Method = str | Callable[..., ArrayLike]
Gather = np.ndarray[tuple[int, int], np.dtype[Any]]
Gathers = np.ndarray[tuple[int, int, int], np.dtype[Any]]


class _Keywords(TypedDict, total=False):
    mute: Mute | MuteFunction | ArrayLike | None
    parameters: ArrayLike | None
    start: float | None
    band: tuple[float, float] | None
    gain: float
    stretch: float | None
    method: Method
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
    iterations: int | None
    rounds: int | None
    threshold: float | None
    tolerance: float | None


def _with_mask(result: Demultiple, given: np.ma.MaskedArray) -> Demultiple:
    """Masked samples come back as they were, and their traces count as bad."""
    mask = np.ma.getmaskarray(given)
    primaries = np.where(mask, given.data, result.primaries).astype(result.primaries.dtype)
    bad = sorted({*result.bad_traces, *np.flatnonzero(mask.any(axis=1)).tolist()})
    return replace(result, primaries=np.ma.array(primaries, mask=mask), bad_traces=tuple(bad))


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
    mute: Mute | MuteFunction | ArrayLike | None = None,
    parameters: ArrayLike | None = None,
    start: float | None = None,
    band: tuple[float, float] | None = None,
    gain: float = Options.gain,
    stretch: float | None = Options.stretch,
    method: Method = Options.method,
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
    iterations: int | None = None,
    rounds: int | None = None,
    threshold: float | None = None,
    tolerance: float | None = None,
) -> Demultiple | Demultiples:
    """Remove the multiples from a gather, or from a batch of them.

    The gather d is fitted with a sparse Radon panel m, d ≈ C L m, where L spreads a coefficient
    along its curve and C is a wavelet. A mute M keeps the curves that lag behind the primaries
    and repeat an earlier event, and the primaries are d − C L M m. On spreads longer than 5 km the
    hyperbolas are bent by an η that is found from the data, as are any ellipses. This call is the
    five `stages`, one after the other.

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
    velocity : (times, velocities), float or Trend, optional
        The primaries' RMS velocities, in the offsets' unit per second, at times in seconds. A
        batch may have a list with a tuple for each gather. They are picked if left out. A `Trend`
        is taken exactly, with its η, ellipses and sea floor.
    kind : {"hyperbolic", "parabolic", "tan2"}
        The curves. "parabolic" is for gathers after NMO or, given `velocity`, applies NMO and
        undoes it. "tan2" is for angle gathers.
    apexes : array_like, optional
        Apex shifts of diffracted multiples, in the unit of `offsets`.
    backend : {"auto", "cuda", "numba", "numpy"}
        Where to compute. "auto" takes the GPU if one works.
    mute : MoveoutMute, VelocityMute, PolygonMute, callable or array_like, optional
        Replaces the default mute, and is obeyed as it is. A function takes τ and the parameter,
        which broadcast to the panel, and gives the share that is removed. An array is shaped as a
        result's `mute`.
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
    method : str or callable
        One of those of `invert`, "fourier" or "fourier-high-resolution". A function takes one
        gather's weighted PyLops operator and data, and returns the model. It may be called from
        several threads.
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
    iterations, rounds, threshold, tolerance : optional
        The solver's, as in `invert`. A function gets those that are given, and `damping`, as
        keywords.

    Returns
    -------
    Demultiple or Demultiples
        One result for a gather, and a list of them for a batch.

    Warns
    -----
    DoubtWarning
        If primaries may be, or would have been, lost.

    References
    ----------
    Li, Q. (2001), High resolution hyperbolic Radon transform multiple removal, MSc thesis,
    University of Alberta.

    Sabbione, J. I. and Sacchi, M. D. (2016), Restricted model domain time Radon transforms,
    Geophysics.

    Alvarez, G., Biondi, B. and Guitton, A., Attenuation of diffracted multiples with an
    apex-shifted tangent-squared Radon transform in image space.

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
        iterations=iterations,
        rounds=rounds,
        threshold=threshold,
        tolerance=tolerance,
    )
    given, batch = arguments.gathers(data, t, offsets, azimuths, delay, kind)
    priors = arguments.priors(velocity, water_depth, delay, len(given.data), batch)
    if options.migrated and priors[0].picks is not None:
        raise InputError("angle gathers are already flat; leave the velocity out")
    if exact := arguments.trends(velocity, len(priors)):
        if not options.moveout.flat and exact[0].velocity is None:
            raise InputError(
                'the trend is that of a flat gather; give its kind, such as "parabolic"'
            )
        options = replace(options, refine=refine and exact[0].velocity is None)
    results = process(given, priors, options, selection.for_job(backend), exact=exact)
    if is_masked(data):
        results = list(map(_with_mask, results, np.ma.array(data).reshape(given.data.shape)))
    warn_of([result.doubts for result in results], stacklevel=3)
    return Demultiples(results) if batch else results[0]
