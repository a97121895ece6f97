"""The QC pictures, as PNG bytes. No pyplot: these are drawn in threads and on workers."""

import io
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from ... import plot
from ...signal import flow
from ...velocity.table import Function
from ..resume.journal import Record
from ..tasks import TaskInput, TaskResult

PAGE_WIDTH = 13  # inches, at 100 dots each

# The semblance reaches beyond the picks, to show the multiples and any faster primaries.
_SLOWEST = 0.8  # of the slowest pick
_FASTEST = 1.25  # of the fastest
_VELOCITIES = 120  # about one for every two pixels
_STRETCH = 0.8  # mutes the direct and refracted waves, which would hide the shallow picks


def figure_of(width: float, height: float = 6.5) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
    return buffer.getvalue()


def _unit(item: TaskInput) -> str:
    return item.unit or "file unit"


def _used(item: TaskInput, found: Record) -> Function | None:
    return (
        (np.array(found.velocity[0]), np.array(found.velocity[1]))
        if found.velocity
        else item.velocity
    )


def side_by_side(
    axes: np.ndarray, shown: dict[str, np.ndarray], t: np.ndarray, x: np.ndarray, unit: str | None
) -> None:
    """With the gain and the clip of the first."""
    first = next(iter(shown.values()))
    gain = plot.display_gain(first, t)
    clip = plot.clip_level(first * gain)
    for ax, (name, data) in zip(axes, shown.items(), strict=True):
        plot.gather(data * gain, t, x, ax=ax, title=name, clip=clip, unit=unit)
        ax.label_outer()


def with_difference(before: np.ndarray, after: np.ndarray) -> dict[str, np.ndarray]:
    return {"Before": before, "After": after, "Difference": before - after}


def _gathers(
    axes: np.ndarray, shown: dict[str, np.ndarray], item: TaskInput, found: Record
) -> None:
    side_by_side(axes, shown, item.gather.t, item.gather.offsets, _unit(item))
    for ax in axes:
        plot.water_layer(ax, (found.sea_floor, found.first_multiple), _used(item, found))
    if found.sea_floor is not None:
        axes[0].legend(loc="upper right", fontsize="small")


def _semblances(axes: np.ndarray, item: TaskInput, after: np.ndarray, found: Record) -> None:
    used = _used(item, found)
    assert item.velocity is not None and used is not None
    gather = item.gather
    picks = np.r_[used[1], item.velocity[1]]
    velocities = np.linspace(_SLOWEST * picks.min(), _FASTEST * picks.max(), _VELOCITIES)
    shown = {"Semblance before": gather.data, "Semblance after": after}
    for ax, (name, data) in zip(axes, shown.items(), strict=True):
        muted = flow.outer_mute(data, gather.t, gather.offsets, used, stretch=_STRETCH)
        panel = flow.semblance(muted, gather.t, gather.offsets, velocities, backend="numba")
        plot.panel(panel, gather.t, velocities, ax=ax, title=name, unit=_unit(item))
        plot.velocities(ax, gather.t, used, item.prior.given)
        ax.label_outer()
    ax.legend(loc="upper right", fontsize="small")


def of_result(item: TaskInput, after: np.ndarray, found: Record) -> bytes:
    """A gather before and after, beside its semblance if there are velocities."""
    finite = np.isfinite(item.gather.data).all(axis=1, keepdims=True)
    gather = replace(item.gather, data=np.where(finite, item.gather.data, 0))
    after = np.where(finite, after, 0)
    figure = figure_of(PAGE_WIDTH)
    axes = figure.subplots(1, 3 if item.velocity is None else 5, sharey=True)
    item = item._replace(gather=gather)
    _gathers(axes[:3], with_difference(gather.data, after), item, found)
    if item.velocity is not None:
        _semblances(axes[3:], item, after, found)
    return png(figure)


def _of_prediction(
    item: TaskInput, predicted: np.ndarray, after: np.ndarray, found: Record
) -> bytes:
    gather = item.gather
    shown = {
        "Before": gather.data,
        "Predicted multiples": predicted,
        "Also removed, by Radon": gather.data - predicted - after,
        "After": after,
    }
    figure = figure_of(PAGE_WIDTH)
    _gathers(figure.subplots(1, 4, sharey=True), shown, item, found)
    return png(figure)


def of_gather(item: TaskInput, product: TaskResult, found: Record) -> tuple[bytes, bytes]:
    """The gather before and after, and its semblance if there are velocities."""
    gather = item.gather
    if product.radon is None:
        return of_result(item, product.output, found), b""
    if product.predicted is not None:
        picture = _of_prediction(item, product.predicted, product.output, found)
    else:
        result = replace(product.radon, primaries=product.output)
        result = replace(result, multiples=gather.data - product.output)
        figure = figure_of(PAGE_WIDTH)
        picture = png(
            plot.demultiple(result, gather.t, gather.offsets, figure=figure, unit=_unit(item))
        )
    if item.velocity is None:
        return picture, b""
    figure = figure_of(8)
    _semblances(figure.subplots(1, 2, sharey=True), item, product.output, found)
    return picture, png(figure)


def of_stacks(
    stacks: np.ndarray, t: np.ndarray, x: np.ndarray, water: np.ndarray, labels: dict[str, str]
) -> bytes:
    """`water` has the times of the sea floor and of its first multiple; NaN where there is none."""
    figure = figure_of(PAGE_WIDTH)
    side_by_side(figure.subplots(1, 3, sharey=True), with_difference(*stacks), t, x, None)
    for ax in figure.axes:
        if np.isfinite(water).any():
            plot.horizons(ax, x, *water)
            figure.axes[0].legend(loc="upper right", fontsize="small")
        ax.set_xlabel(labels["x"], parse_math=False)
        ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
    figure.axes[0].set_ylabel(labels["t"])
    return png(figure)


def of_statistics(x: np.ndarray, curves: dict[str, np.ndarray], label: str) -> bytes:
    figure = figure_of(PAGE_WIDTH, 3)
    ax = figure.subplots()
    for name, shares in curves.items():
        if np.isfinite(shares).any():
            ax.plot(x, 100 * shares, ".-", label=name)
    ax.set_xlabel(label, parse_math=False)
    ax.set(ylabel="Share (%)", ylim=(0, max(105, ax.get_ylim()[1])))
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
    ax.set_xlim(x.min() - 0.5, x.max() + 0.5)
    ax.grid(alpha=0.3)
    if ax.lines:
        ax.legend()
    return png(figure)
