"""The QC pictures of a 3-D survey, as PNG bytes."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import ListedColormap

from ...io.reader import Gather
from ...io.segy.keys import Map
from ...signal import flow
from ...velocity.table import Function
from .pictures import PAGE_WIDTH, figure_of, png, side_by_side, with_difference

_CELLS = 400  # along a side; more cannot be seen
_ARROWS = 24  # along a side
_RINGS = 6  # of offset, within each of which the traces go round by azimuth
_VERDICTS = "good", "in doubt", "copied"
_VERDICT_COLOURS = "#4c9a4c", "#e07b00", "#999999"


class Mapped(NamedTuple):
    """For each gather; NaN where it has none."""

    fold: np.ndarray
    sea_floor: np.ndarray
    stack_loss: np.ndarray
    verdict: np.ndarray  # its place in `_VERDICTS`
    ellipses: np.ndarray  # (gathers, 2, 2): size and azimuth, of the primaries and the multiples


def _cells(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges of a map's cells along one axis, and the cell of each value."""
    known = np.unique(values)
    gaps = np.diff(known)
    # Scattered coordinates have no step of their own.
    regular = known.size < values.size / 1.5 or values.size < 4
    step = gaps.min(initial=np.ptp(known) or 1) if regular else np.ptp(known) / values.size**0.5
    step = max(step, np.ptp(known) / _CELLS)
    cells = ((values - known[0]) / step).round().astype(int)
    return known[0] + step * (np.arange(cells.max() + 2) - 0.5), cells


def _map(ax: Axes, where: Map, values: np.ndarray, title: str, **style: object) -> object:
    """A cell with several gathers shows the largest value, which is the worst."""
    across, along = (1, 0) if where.names[0] != "cdpx" else (0, 1)
    (x, columns), (y, rows) = _cells(where.places[:, across]), _cells(where.places[:, along])
    image = np.full((y.size - 1, x.size - 1), np.nan)
    np.fmax.at(image, (rows, columns), values)
    mesh = ax.pcolormesh(x, y, np.ma.masked_invalid(image), **style)  # type: ignore[arg-type]
    ax.set_title(title)
    ax.set_xlabel(where.names[across], parse_math=False)
    ax.set_ylabel(where.names[along], parse_math=False)
    for axis in ax.xaxis, ax.yaxis:
        axis.get_major_locator().set_params(integer=True, nbins=5)  # type: ignore[call-arg]
    return ax.figure.colorbar(mesh, ax=ax)


def _axes_of_ellipses(ax: Axes, where: Map, ellipses: np.ndarray) -> None:
    """A stroke along each one's azimuth, with north at the top of the page."""
    shown = np.flatnonzero(ellipses[:, 0] > 0)
    shown = shown[:: max(1, shown.size // _ARROWS**2)]
    places = where.places[shown][:, :: 1 if where.names[0] == "cdpx" else -1]
    length = min(0.12, 0.7 / max(shown.size, 1) ** 0.5)
    angles = 90 - ellipses[shown, 1]
    sizes = np.outer([length, 0.008], np.ones(shown.size))
    strokes = EllipseCollection(
        sizes[0], sizes[1], angles, units="width", offsets=places, offset_transform=ax.transData
    )
    strokes.set_color("black")
    ax.add_collection(strokes, autolim=False)


def of_survey(where: Map, found: Mapped, flat: bool) -> bytes:
    figure = figure_of(PAGE_WIDTH, 7)
    axes = figure.subplots(2, 3).ravel()
    _map(axes[0], where, found.fold, "Fold", vmin=0)
    _map(axes[1], where, found.sea_floor, "Sea floor (s)", cmap="Blues")
    colours = ListedColormap(_VERDICT_COLOURS)
    bar = _map(axes[2], where, found.verdict, "Verdict", cmap=colours, vmin=-0.5, vmax=2.5)
    bar.set_ticks(range(len(_VERDICTS)), labels=_VERDICTS)  # type: ignore[attr-defined]
    loss = 100 * found.stack_loss
    most = np.nanmax(loss, initial=10)
    _map(axes[3], where, loss, "Lost from the primaries' stack (%)", cmap="Reds", vmin=0, vmax=most)
    most = np.nanmax(found.ellipses[..., 0], initial=0) or 1
    for n, kind in enumerate(["Primaries'", "Multiples'"]):
        title = f"{kind} ellipse ({'curvature' if flat else 'e'}; north is up for strokes)"
        _map(
            axes[4 + n], where, found.ellipses[:, n, 0], title, cmap="YlGn", vmin=0, vmax=1.3 * most
        )
        axes[4 + n].title.set_fontsize("medium")
        _axes_of_ellipses(axes[4 + n], where, found.ellipses[:, n])
    return png(figure)


def of_prediction(where: Map, covered: np.ndarray, left: np.ndarray) -> bytes:
    figure = figure_of(PAGE_WIDTH, 3.5)
    axes = figure.subplots(1, 2)
    title = "Traces with a prediction (%); Radon has the others"
    _map(axes[0], where, 100 * covered, title, cmap="RdYlGn", vmin=0, vmax=100)
    _map(
        axes[1],
        where,
        100 * left,
        "Multiples left (%); grey where unknown",
        cmap="Reds",
        vmin=0,
        vmax=100,
    )
    axes[1].set_facecolor(_VERDICT_COLOURS[2])
    return png(figure)


def of_bin(gather: Gather, after: np.ndarray, velocity: Function | None) -> bytes:
    """By rings of offset, and by azimuth in each. After NMO, an ellipse shows as a wobble."""
    assert gather.azimuths is not None
    distances = np.abs(gather.offsets)
    rings = distances.argsort(kind="stable").argsort() * _RINGS // distances.size
    order = np.lexsort([gather.azimuths % 180, rings])
    both = [np.nan_to_num(a[order], posinf=0, neginf=0) for a in (gather.data, after)]
    if velocity is not None:
        both = [flow.nmo(a, gather.t, distances[order], velocity) for a in both]
    figure = figure_of(PAGE_WIDTH)
    axes = figure.subplots(1, 3, sharey=True)
    side_by_side(axes, with_difference(*both), gather.t, np.arange(distances.size), None)
    starts = rings[order].searchsorted(np.unique(rings))
    for ax in axes:
        ax.set_xticks(starts - 0.5, [f"{x:.0f}" for x in np.sort(distances)[starts]])
        ax.grid(axis="x", color="tab:blue")
        ax.set_xlabel("")
    axes[1].set_xlabel("Offset at which each ring starts; within one, azimuths run from 0° to 180°")
    return png(figure)
