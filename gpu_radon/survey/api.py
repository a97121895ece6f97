"""The public call on whole files."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any, Literal

import numpy as np

from ..core import checks
from ..core.errors import InputError
from ..io.gathers import GatherFile, open_gathers, reread
from ..multiples.radon.options import KINDS, Options
from ..multiples.srme.passes import PREDICTORS
from .planning.plan import FilePath, RunOptions
from .planning.velocities import VelocitySource
from .radon_task import RadonTask
from .running.starting import run_task
from .summary import Summary
from .tasks import FUNCTION_TASKS, GatherTask, Srme

_OTHER_KINDS = "water-layer", "fk", "tau-p"


def _water_depth(depth: Any, as_profile: bool) -> Any:
    """The option in a form that the task takes. A method for a flat sea floor gets the mean."""
    if isinstance(depth, str):
        try:
            depth = float(depth)
        except ValueError:
            return depth  # a header
    if isinstance(depth, tuple) and len(depth) == 2 and np.ndim(depth[0]):
        offsets = checks.numbers(depth[0], "the sea floor's offsets")
        depths = checks.positive(depth[1], "the water's depth", (1,))
        if offsets.size != depths.size:
            raise InputError("the sea floor needs as many depths as offsets")
        return (offsets, depths) if as_profile else float(depths.mean())
    depths = checks.positive(depth, "the water's depth", (0, 1))
    return depths if as_profile and depths.size > 1 else float(depths.mean())


def _refuse_others(kind: str, options: dict[str, Any], known: Iterable[str]) -> None:
    if stray := sorted(set(options) - set(known)):
        raise InputError(f"the {kind} kind takes no {', '.join(stray)}; leave it out")


def _srme(kind: str, options: dict[str, Any]) -> Srme | None:
    """Takes its options out."""
    predict = options.pop("predict", False)
    given = {name: options.pop(name, None) for name in Srme.__annotations__}
    given = {name: value for name, value in given.items() if value is not None}
    if not isinstance(predict, bool | np.bool_):
        raise InputError(f"predict is True or False, not {predict!r}; name a method as predictor")
    if not predict:
        if given:
            raise InputError(f"{min(given)} needs --srme (predict=True in Python)")
        return None
    if kind != "hyperbolic":
        raise InputError(f"prediction works with the hyperbolic kind; leave out the kind {kind}")
    srme = Srme(**given)
    if srme.srme_balance is not None and (
        options.get("moveout_only") or options.get("mute") is not None
    ):
        raise InputError("the SRME balance needs the default mute; leave one of them out")
    checks.choice(srme.predictor, "predictor", PREDICTORS)
    if srme.srme_balance is not None:
        balance = checks.numbers(srme.srme_balance, "srme_balance", (0,)).item()
        if not 0 <= balance <= 1:
            raise InputError(f"the SRME balance is a share from 0 to 1, not {balance:g}")
    if srme.match_window is not None:
        window = checks.positive(srme.match_window, "the matching window", (1,))
        if window.size != 2:
            raise InputError("the matching window is (seconds, offset), such as (0.5, 800)")
        srme = srme._replace(match_window=(float(window[0]), float(window[1])))
    if isinstance(srme.scalars, str):
        with suppress(ValueError):  # then it is a header
            srme = srme._replace(scalars=float(srme.scalars))
    return srme


def _demultiple_task(kind: str, has_velocity: bool, options: dict[str, Any]) -> GatherTask:
    checks.choice(kind, "kind", [*KINDS, *_OTHER_KINDS])
    srme = _srme(kind, options)
    if has_velocity and kind == "tan2":
        raise InputError("angle gathers are already flat; leave the velocity out")
    depths = [options.pop(name, None) for name in ("water_depth", "depth")]
    if all(depth is not None for depth in depths):
        raise InputError("depth and water_depth are one option; give only one")
    depth = next((depth for depth in depths if depth is not None), None)
    if kind in KINDS:
        _refuse_others(kind, options, [option.name for option in fields(Options) if option.init])
        depth = None if depth is None else _water_depth(depth, as_profile=False)
        return RadonTask(Options(**{"kind": kind, **options}), srme, depth)

    task = FUNCTION_TASKS[kind]
    if task.needs.velocity and not has_velocity:
        raise InputError(f"the {kind} kind needs velocities; give --velocity FILE")
    _refuse_others(kind, options, task.option_names)
    if depth is not None:
        options[task.depth_name] = _water_depth(depth, task.needs.water_depth == "profile")
    elif task.needs.water_depth:
        raise InputError(f"the {kind} kind needs the water's depth; give --water-depth")
    return task.with_options(options)


def demultiple_job(
    target: FilePath | None, kind: str, has_velocity: bool, options: dict[str, Any]
) -> tuple[GatherTask, RunOptions, bool]:
    """The task, how it is run, and whether it picks. Picks are kept beside any `target`."""
    run_names = [option.name for option in fields(RunOptions) if option.name in options]
    run = RunOptions(**{name: options.pop(name) for name in run_names})
    task = _demultiple_task(kind, has_velocity, options)
    if run.scratch is not None and not task.needs.srme:
        raise InputError("scratch needs --srme (predict=True in Python)")
    picking = not has_velocity and kind == "hyperbolic"
    if not picking and run.picks is not None:
        raise InputError("picks are only made for the hyperbolic kind with no velocity given")
    if picking and target is not None:
        run = replace(run, picks=run.picks or f"{os.fspath(target)}.velocity.csv")
    return task, run, picking


def demultiple_file(
    source: FilePath | GatherFile,
    target: FilePath,
    velocity: VelocitySource | None = None,
    kind: Literal["hyperbolic", "parabolic", "tan2", "water-layer", "fk", "tau-p"] = "hyperbolic",
    **options: Any,
) -> Summary:
    """Write the primaries of every gather of a file, keeping all headers.

    After an interruption, the same call resumes.

    Parameters
    ----------
    source : str, path-like or GatherFile
        A SEG-Y or SU file, or the result of `open_gathers`.
    target : str or path-like
        The file to write, in the format of the source.
    velocity : str, path-like, VelocityTable or (times, velocities), optional
        The primaries' RMS velocities, in the offsets' unit per second, at times in seconds.
        Without them, the hyperbolic kind picks its own.
    kind : {"hyperbolic", "parabolic", "tan2", "water-layer", "fk", "tau-p"}
        One of the kinds of `demultiple`, or the method of `demultiple_water_layer`,
        `demultiple_fk` or `demultiple_taup`.
    **options
        Those of that call, and these:

        water_depth : float or str
            For every kind: a number, a trace header such as ``"gwdep"``, or ``"headers"`` for
            bytes 61-68. "water-layer" also takes a profile, and ``depth`` means the same.
        predict : bool
            First predict and subtract the multiples of a marine line or a 3-D streamer survey
            (SRME), as `predict_multiples` does.
            Radon then removes only what the prediction supports.
        predictor : {"auto", "surface", "water-layer", "both"}
            That of `predict_multiples`.
        recorded_gain : float
            That of `predict_multiples`.
        scalars : float, array_like or str
            Those of `predict_multiples`, for all traces of the file; or the header that holds them.
        aperture : float
            That of `predict_multiples`.
        srme_balance : float
            The share that is removed of what Radon finds after the prediction: 0 for the
            prediction alone, so that `multiples` holds just that, and 1 for all. By default the
            data decides, by time and offset.
        match_window : (seconds, offset)
            The spacing of the nodes between which the prediction's match varies in each gather.
        scratch : str or path-like
            A folder for the prediction's working files; by default the target's name +
            ".prediction".
        multiples : str or path-like
            A file for what was removed.
        picks : str or path-like
            The file for automatic velocities; by default the target's name + ".velocity.csv".
        qc : str or path-like
            A folder for the report.
        qc_at : sequence of float
            The key values of the gathers that the report draws.
        only : (first, last)
            A range of key values, for a trial on part of the file.
        min_fold : int, default 6
            Gathers with fewer live traces lose only their predicted multiples, if any.
        backend : {"auto", "cuda", "numba", "numpy"}
            Where the transforms run.
        workers : int
            The size of a local Dask cluster.
        scheduler : str
            The address of one's own Dask scheduler.
        overwrite : bool
            Replace existing outputs.
        restart : bool
            Discard an unfinished run.
        progress : bool
            Show a progress bar.

    Returns
    -------
    Summary
        What was done, how well it is supported, and the gathers that failed or are in doubt.

    Examples
    --------
    >>> gather = gr.synthetic.marine_gather()
    >>> _ = gr.synthetic.write_segy("line.sgy", [gather])
    >>> gr.demultiple_file("line.sgy", "primaries.sgy", gather.velocity, "fk").processed
    1
    """
    delay = options.pop("delay", None)
    task, run, _ = demultiple_job(target, kind, velocity is not None, options)
    if isinstance(source, GatherFile):
        return run_task(reread(source, delay), target, task, velocity, run)
    with open_gathers(source, depth=kind == "tan2", delay=delay) as file:
        return run_task(file, target, task, velocity, run)
