"""`gpu-radon demultiple`."""

from pathlib import Path
from typing import Any

import click

from . import options as shared
from . import pipes
from .grouped import Grouped
from .options import PATH, TRACES, Axis, Numbers, option

_KINDS = ["hyperbolic", "parabolic", "tan2", "water-layer", "fk", "tau-p"]
_METHODS = """adaptive least-squares huber cauchy restricted lbfgs fista fourier
fourier-high-resolution""".split()
_GROUPS = {
    "Start here": "qc velocity srme kind only",
    "Outputs": "multiples picks qc-at overwrite",
    "What is known": "water-depth water-velocity delay refine velocity-unit time-unit",
    "What may be removed": (
        "start band stretch min-fold moveout-only mute-moveout mute-percent mute-corner"
    ),
    "The Radon fit": "avo apexes preset taper misfit gain group parameters",
    "The solver": "method damping iterations rounds threshold tolerance",
    "SRME, with --srme": (
        "predictor recorded-gain scalars aperture srme-balance match-window scratch"
    ),
    "Other kinds": "summation matching percent",
    "Running": "backend workers scheduler restart progress",
    "Reading the file": (
        "key bin offset-header offset-scale unit interval depth-axis samples byte-order "
        "sample-format whole-traces"
    ),
}
_EXAMPLES = """\b
Examples:
  gpu-radon demultiple cmps.sgy trial.sgy --only 500:520 --qc trial-qc
  gpu-radon demultiple cmps.sgy out.sgy --velocity picks.csv --qc out-qc
  gpu-radon demultiple shots.sgy out.sgy --srme
  gpu-radon demultiple migrated.sgy out.sgy --kind parabolic
  susort cdp offset < in.su | gpu-radon demultiple - - > out.su
"""


def _mute(options: dict[str, Any]) -> object:
    from ..multiples.radon.mutes import MoveoutMute, PolygonMute, VelocityMute

    moveout = options.pop("mute_moveout")
    percent = options.pop("mute_percent")
    corners = options.pop("mute_corner")
    if sum(map(bool, (moveout, percent, corners))) > 1:
        raise click.UsageError("give only one kind of mute")
    if moveout:
        return MoveoutMute(*moveout)
    if percent:
        return VelocityMute(*percent)
    return PolygonMute(corners) if corners else None


@click.command(cls=Grouped, groups=_GROUPS, epilog=_EXAMPLES)
@shared.files
@shared.velocity()
@option(
    "--kind",
    type=click.Choice(_KINDS),
    default="hyperbolic",
    show_default=True,
    metavar="NAME",
    help="hyperbolic for raw gathers, parabolic after NMO or migration, tan2 for angle gathers; "
    "or water-layer, fk or tau-p.",
)
@option(
    "--srme",
    "--predict",
    "predict",
    is_flag=True,
    default=None,
    help="SRME first, for towed streamers. It also cleans the near offsets, and so the stack.",
)
@option(
    "--predictor",
    type=click.Choice(["auto", "surface", "water-layer", "both"]),
    help="What the multiples are predicted from. [default: auto]",
)
@option("--aperture", type=float, help="In 3-D, how far aside bounces lie. [default: found]")
@option(
    "--srme-balance",
    type=float,
    metavar="0..1",
    help="How much Radon removes afterwards; 0 for the prediction alone. [default: found]",
)
@option(
    "--match-window",
    type=Numbers("SECONDS:OFFSET"),
    help="The windows that match the prediction. [default: 15 periods, a third of the spread]",
)
@option("--recorded-gain", type=float, help="The power of t applied to the line. [default: found]")
@option(
    "--scalars",
    metavar="1|HEADER",
    help="1 if shots and channels are even, or the header of their strength. [default: found]",
)
@option("--scratch", type=PATH, help="Folder for working files. [default: TARGET.prediction]")
@option(
    "--refine/--no-refine",
    default=None,
    help="Refine the picks against each gather, or take them exactly. [default: refine]",
)
@option(
    "--group/--no-group",
    default=None,
    help="Solve neighbouring gathers together, or each alone. [default: group]",
)
@option("--multiples", type=TRACES, help="Also write what was removed.")
@option("--picks", type=PATH, help="For automatic velocities. [default: TARGET.velocity.csv]")
@option("--qc", type=PATH, help="Folder for the QC page and pictures.")
@option("--qc-at", type=float, multiple=True, metavar="CDP", help="Draw this gather; repeatable.")
@option("--preset", type=click.Choice(["default", "clean"]), help="clean is slower and cleaner.")
@option("--taper", type=float, help="Length in seconds of the taper of the data's outer mute.")
@option("--avo", is_flag=True, default=None, help="Preserve amplitudes that vary with offset.")
@option("--apexes", type=Axis(), help="Apex shifts, for diffracted multiples.")
@option("--parameters", type=Axis(), help="Velocities or curvatures of the Radon panel.")
@option("--mute-moveout", type=Numbers("START:END"), help="Cut by lag behind the primary, in s.")
@option("--mute-percent", type=Numbers("LOW:HIGH"), help="Cut by % of the primary velocity.")
@option("--mute-corner", type=Numbers("TIME:VALUE"), multiple=True, help="Polygon corner; repeat.")
@option(
    "--moveout-only",
    is_flag=True,
    default=None,
    help="Remove all that is slow, whether or not it repeats an earlier event.",
)
@option("--start", type=float, help="Remove nothing before this time.")
@option("--band", type=Numbers("LOW:HIGH"), help="Remove nothing outside this band, in Hz.")
@option("--gain", type=float, help="Power of t, applied for the fit and taken off again.")
@option("--stretch", type=float, help="Leave alone what NMO would stretch by more. [default: 1]")
@option(
    "--method",
    type=click.Choice(_METHODS),
    metavar="NAME",
    help=f"{', '.join(_METHODS)}. [default: adaptive]",
)
@option("--damping", type=float, help="Of the chosen --method, as suradon's prewhite is.")
@option("--iterations", type=int, help="The most in a round of the chosen --method.")
@option("--rounds", type=int, help="Of reweighting.")
@option("--threshold", type=float, help="The penalty's knee, as a share of the strongest event.")
@option("--tolerance", type=float, help="Stop when the cost changes by less than this share.")
@option("--misfit", type=click.Choice(["l2", "huber"]), help="huber resists spikes and bursts.")
@option(
    "--water-depth",
    metavar="DEPTH|HEADER",
    help="In the offsets' unit, or the header that holds it; 'headers' reads bytes 61-68.",
)
@option("--water-velocity", type=float, help="[default: 1500 m/s]")
@option("--summation", type=click.Choice(["direct", "stationary-phase"]), help="For water-layer.")
@option("--matching", type=click.Choice(["curvelet", "least-squares"]), help="For water-layer.")
@option("--percent", type=float, help="For fk: NMO at this % of the velocity. [default: 94]")
@option("--min-fold", type=int, help="Copy gathers with fewer live traces. [default: 6]")
@shared.running
@shared.reading
def demultiple(target: Path, **options: Any) -> None:
    """Remove the multiples from SOURCE (SEG-Y or SU) and write the primaries to TARGET.

    Without --velocity, the primaries' velocities are picked automatically. After an
    interruption, the same command resumes. A SOURCE or TARGET of - is SU on standard input or
    output.
    """
    from ..survey.api import demultiple_file, demultiple_job
    from ..survey.running import pipes as piped

    kind = options.pop("kind")
    options["depth"] = options["depth"] or kind == "tan2"
    options["mute"] = _mute(options)
    picks = shared.read_picks(options)
    in_pipe = pipes.is_piped(target, options)
    if in_pipe and options["predict"]:
        raise click.UsageError("--srme reads the whole line several times; use files, not a pipe")
    if in_pipe:
        with pipes.opened(target, options) as pipe:
            named = None if target == piped.STANDARD else target
            own = shared.take(options)
            task, run, picking = demultiple_job(named, kind, picks is not None, own)
            summary = piped.run_task(pipe, task, picks, run, picking)
    else:
        with shared.open_source(options) as source:
            summary = demultiple_file(source, target, picks, kind, **shared.take(options))
    shared.conclude(summary, target, in_pipe)
