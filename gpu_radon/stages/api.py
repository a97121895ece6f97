"""The five stages as public calls. Each checks its arguments, and runs the engine's stage."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ..backends import selection
from ..core import checks
from ..core.arrays import Array, module_of, move, on_its_gpu
from ..core.errors import InputError, warn_of
from ..multiples import arguments, preparation, verdict
from ..multiples.arguments import Velocity
from ..multiples.radon import fit as fitting
from ..multiples.radon import separation
from ..multiples.radon.demultiple import BackendName, Kind, Method
from ..multiples.radon.mutes import Mute, MuteFunction
from ..multiples.radon.options import Options
from ..multiples.same_offsets import families
from ..multiples.verdict import Verdict
from ..velocity.trend import Trend, obeying
from .products import Gathers, Panel, panel_of

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_OF_THE_FIT = """apexes parameters band gain stretch preset avo taper damping iterations rounds
threshold tolerance""".split()


def _after(
    kind: type, stage: str
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """For a stage whose first argument is what an earlier one gave. It runs on that one's GPU."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        name = function.__code__.co_varnames[0]

        @wraps(function)
        def call(*given: Arguments.args, **named: Arguments.kwargs) -> Result:
            first: Any = given[0] if given else named.get(name)
            if not isinstance(first, kind):
                raise InputError(
                    f"{name} must be what stages.{stage} gave, not {type(first).__name__}"
                )
            data = cast(Gathers, getattr(first, "gathers", first)).batch.data
            return on_its_gpu(lambda _: function(*given, **named))(data)

        return call

    return decorate


def _each(gathers: Gathers, found: list[Result]) -> Result | list[Result]:
    return found if gathers.data.ndim == 3 else found[0]


def _trends(gathers: Gathers, trend: Any) -> list[Trend]:
    found = arguments.trends(trend, len(gathers.batch.data))
    if found is None:
        raise InputError("trend must be what stages.analyse gave; pass any picks to that stage")
    if any((one.velocity is None) == (gathers.kind == "hyperbolic") for one in found):
        raise InputError(f"the trend is not that of {gathers.kind} gathers; analyse these ones")
    return found


@on_its_gpu
def prepare(
    data: ArrayLike,
    t: ArrayLike,
    offsets: ArrayLike,
    *,
    kind: Kind = "hyperbolic",
    azimuths: ArrayLike | None = None,
    delay: float | None = None,
    misfit: str = "l2",
    group: bool = True,
    backend: BackendName = "auto",
) -> Gathers:
    """Sort, screen and scale a gather or a batch, and measure its band and its decay.

    Parameters
    ----------
    data, t, offsets, azimuths, delay, group, backend
        As in `demultiple`. A batch is held on the back end all at once.
    kind : {"hyperbolic", "parabolic", "tan2"}
        What the events follow: "parabolic" after NMO or migration, and "tan2" in angle gathers.
    misfit : {"l2", "huber"}
        With "huber", small bursts steer neither the statistics nor the fit.

    Returns
    -------
    Gathers
        For the other stages.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, 50 + 60.0 * np.arange(24), 400, seed=2)
    >>> gathers = gr.stages.prepare(g.data, g.t, g.offsets)
    >>> gathers.data.shape, round(gathers.period, 2)
    ((24, 400), 0.04)
    """
    robust = Options(kind=kind, misfit=misfit).robust
    given, is_batch = arguments.gathers(data, t, offsets, azimuths, delay, kind)
    alike = families(np.sort(given.offsets, axis=1)) if group else []
    batch = preparation.prepare(given, selection.for_job(backend), kind, robust, alike)
    periods, bad = batch.fitter.periods, batch.bad_traces
    if is_batch:
        return Gathers(given.data, given.t, kind, periods, bad, batch, delay)
    return Gathers(given.data[0], given.t, kind, periods.item(), bad[0], batch, delay)


@_after(Gathers, "prepare")
def analyse(
    gathers: Gathers,
    velocity: Velocity | Sequence[Velocity] | None = None,
    *,
    refine: bool = True,
    avo: bool = False,
    water_depth: ArrayLike | None = None,
    water_velocity: float | None = None,
) -> Trend | list[Trend]:
    """Find the primaries' velocities, η and ellipses, the sea floor and time zero.

    Parameters
    ----------
    gathers : Gathers
        From `prepare`.
    velocity, refine, avo, water_depth, water_velocity
        As in `demultiple`. To use another gather's trend on this one, give it as `velocity`.

    Returns
    -------
    Trend or list of Trend
        One for a gather, and a list for a batch.

    References
    ----------
    Taner, M. T. and Koehler, F. (1969), Velocity spectra: digital computer derivation and
    applications of velocity functions, Geophysics.

    Alkhalifah, T. and Tsvankin, I. (1995), Velocity analysis for transversely isotropic media,
    Geophysics.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, 50 + 60.0 * np.arange(24), 400, seed=2)
    >>> gathers = gr.stages.prepare(g.data, g.t, g.offsets)
    >>> found = gr.stages.analyse(gathers).velocity
    >>> bool(abs(np.interp(1, *found) / np.interp(1, *g.velocity) - 1) < 0.03)
    True
    """
    batch, count = gathers.batch, len(gathers.batch.data)
    priors = arguments.priors(velocity, water_depth, gathers.delay, count, gathers.data.ndim == 3)
    if gathers.kind != "hyperbolic" and priors[0].picks is not None:
        raise InputError("the gathers are already flat; leave the velocity out")
    exact = arguments.trends(velocity, count) and _trends(gathers, velocity)
    options = Options(
        gathers.kind, refine=refine and not exact, avo=avo, water_velocity=water_velocity
    )
    trends = preparation.analyse(batch, priors, options)
    return _each(gathers, list(map(obeying, trends, exact)) if exact else trends)


@_after(Gathers, "prepare")
def fit(
    gathers: Gathers,
    trend: Trend | Sequence[Trend],
    *,
    kind: Kind | None = None,
    method: Method = "adaptive",
    **options: Any,
) -> Panel:
    """Find the sparse Radon model of the gathers, along the curves that the trend gives.

    Parameters
    ----------
    gathers : Gathers
        From `prepare`.
    trend : Trend or list of Trend
        From `analyse`, edited or not. One serves a whole batch.
    kind : {"hyperbolic", "parabolic", "tan2"}, optional
        By default that of the gathers. For hyperbolic ones, "parabolic" applies NMO for the fit.
    method : str or callable
        As in `demultiple`. A function takes the weighted operator and data, and returns the model.
    **options
        Those of `demultiple` that shape the fit: ``apexes``, ``parameters``, ``band``, ``gain``,
        ``stretch``, ``preset``, ``avo``, ``taper``, and the solver's.

    Returns
    -------
    Panel
        The model, and the operator that turns it into the gathers.

    References
    ----------
    Sabbione, J. I. and Sacchi, M. D. (2016), Restricted model domain time Radon transforms,
    Geophysics.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, 50 + 60.0 * np.arange(24), 400, seed=2)
    >>> gathers = gr.stages.prepare(g.data, g.t, g.offsets)
    >>> panel = gr.stages.fit(gathers, gr.stages.analyse(gathers), method="cauchy", rounds=2)
    >>> panel.operator.dims == panel.model.shape
    True
    """
    if stray := sorted(set(options) - set(_OF_THE_FIT)):
        raise InputError(f"fit takes no {stray[0]}; its options are {', '.join(_OF_THE_FIT)}")
    misfit = "huber" if gathers.batch.robust else "l2"
    how = Options(kind or gathers.kind, method=method, misfit=misfit, **options)
    if how.kind != gathers.kind and (gathers.kind, how.kind) != ("hyperbolic", "parabolic"):
        raise InputError(f"{gathers.kind} gathers take no {how.kind} fit; give prepare their kind")
    return panel_of(gathers, fitting.fit(gathers.batch, _trends(gathers, trend), how))


@_after(Panel, "fit")
def separate(
    panel: Panel,
    trend: Trend | Sequence[Trend],
    *,
    mute: Mute | MuteFunction | ArrayLike | None = None,
    start: float | None = None,
    moveout_only: bool = False,
    refine: bool = True,
) -> Array:
    """Model the multiples: what lags behind the trend in the panel, and repeats an earlier event.

    It needs no new inversion, so one panel serves any number of mutes and trends.

    Parameters
    ----------
    panel : Panel
        From `fit`.
    trend : Trend or list of Trend
        Its velocities and sea floor place the mute. The curves stay those that were fitted.
    mute, start, moveout_only
        As in `demultiple`. An array is one gather's, shaped as the last two axes of the model.
    refine : bool
        In flattened gathers, follow the primaries' residual moveout.

    Returns
    -------
    numpy.ndarray
        The multiples, shaped as the input, and where that is.

    Warns
    -----
    DoubtWarning
        If less was removed so that primaries would not be lost.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, 50 + 60.0 * np.arange(24), 400, seed=2)
    >>> gathers = gr.stages.prepare(g.data, g.t, g.offsets)
    >>> trend = gr.stages.analyse(gathers)
    >>> multiples = gr.stages.separate(gr.stages.fit(gathers, trend), trend)
    >>> g.score(g.data - multiples) > g.score(g.data) + 10  # decibels
    True
    """
    gathers = panel.gathers
    cut = {"mute": mute, "start": start, "moveout_only": moveout_only, "refine": refine}
    options = replace(panel.parts[0].options, **cut)  # type: ignore[arg-type]
    found = separation.separate(panel.parts, _trends(gathers, trend), options)
    warn_of([why.doubts for why in found.grounds], stacklevel=5)
    return move(found.multiples, module_of(gathers.data)).reshape(gathers.data.shape)


@_after(Gathers, "prepare")
def check(
    gathers: Gathers, multiples: ArrayLike, trend: Trend | Sequence[Trend]
) -> Verdict | list[Verdict]:
    """Judge multiples from any method by what their subtraction does to the primaries.

    Parameters
    ----------
    gathers : Gathers
        From `prepare`.
    multiples : array_like
        Shaped as the input, and in its scale.
    trend : Trend or list of Trend
        From `analyse`. The primaries are stacked along it, and along the clearest events.

    Returns
    -------
    Verdict or list of Verdict
        One for a gather, and a list for a batch.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, 50 + 60.0 * np.arange(24), 400, seed=2)
    >>> gathers = gr.stages.prepare(g.data, g.t, g.offsets)
    >>> trend = gr.stages.analyse(gathers)
    >>> [doubt.code for doubt in gr.stages.check(gathers, g.data, trend).doubts]
    ['stack-loss', 'lost']
    """
    removed = checks.samples(multiples, "multiples")
    if removed.shape != gathers.data.shape:
        raise InputError(f"multiples have shape {removed.shape}, but the data {gathers.data.shape}")
    batch = gathers.batch
    return _each(
        gathers, verdict.check(batch, removed.reshape(batch.input.shape), _trends(gathers, trend))
    )
