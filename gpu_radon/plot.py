"""Pictures of gathers and Radon panels. CuPy arrays are welcome."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy import ndimage

from .core.arrays import to_host
from .multiples.radon.result import Demultiple
from .signal.flow import gain_curve

_GATHER_PERCENTILE = 98.0
_PANEL_PERCENTILE = 99.5  # higher, because a panel is sparse
_LOWEST_CLIP = 0.02  # of the peak, so that a clean synthetic does not show its rounding noise
_EARLY = 0.25  # share of the record that the display gain ignores: water and first arrivals
_SILENCE = 1e-8  # of the peak energy; quieter times are muted, not decayed
_FEWEST_TIMES = 20  # that can show a decay
_LOUDNESS_POWER = 0.1  # events count a little more than the quiet between them
_MUTE_HOLES = 5, 15  # rows and samples: the holes that spared weak coefficients leave in a mute


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(4, 6), layout="constrained")[1]


def clip_level(values: np.ndarray, percentile: float = _GATHER_PERCENTILE) -> float:
    """An amplitude that few of the live samples exceed."""
    live = np.abs(values[np.isfinite(values) & (values != 0)])
    if not live.size:
        return 1.0
    return float(max(np.percentile(live, percentile), _LOWEST_CLIP * live.max()))


def _edges(centres: np.ndarray) -> np.ndarray:
    if not np.ptp(centres):
        return centres[0] + np.linspace(-0.5, 0.5, centres.size + 1)
    outer = np.r_[2 * centres[0] - centres[1], centres, 2 * centres[-1] - centres[-2]]
    return (outer[1:] + outer[:-1]) / 2


def _image(
    ax: Axes,
    values: np.ndarray,
    t: np.ndarray,
    across: np.ndarray,
    colours: str,
    limits: tuple[float, float],
) -> None:
    order = np.argsort(across, kind="stable")
    low, high = limits
    ax.pcolorfast(
        _edges(across[order]), _edges(t), values[order].T, cmap=colours, vmin=low, vmax=high
    )
    ax.set_ylim(t[-1], t[0])
    ax.locator_params(axis="x", nbins=5)  # offsets in feet have five digits


def _with_unit(quantity: str, length: str | None) -> str:
    """An axis label, with its unit if that follows from the unit of `length`."""
    units = {
        "Offset": length,
        "Depth": length,
        "Velocity": f"{length}/s",
        "Slowness": f"s/{length}",
        "Curvature": f"s/{length}²",
    }
    return f"{quantity} ({units[quantity]})" if length and quantity in units else quantity


def gather(
    data: ArrayLike,
    t: ArrayLike,
    offsets: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    title: str = "",
    clip: float | None = None,
    unit: str | None = None,
) -> Axes:
    """Draw a gather or a stack in grey, with time down.

    Parameters
    ----------
    data : array_like, (traces, samples)
        The amplitudes.
    t : array_like, (samples,)
        Times in seconds.
    offsets : array_like, (traces,), optional
        Where each trace is placed. By default the traces are numbered.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new figure.
    title : str
        Shown above the picture.
    clip : float, optional
        The amplitude drawn black; by default the 98th percentile of the live samples.
    unit : str, optional
        The unit of `offsets`, such as "m" or "ft", for the axis label.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn in.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, 50.0 * np.arange(12), 200)
    >>> gr.plot.gather(g.data, g.t, g.offsets, unit="m").get_xlabel()
    'Offset (m)'
    """
    traces = to_host(data)
    ax = _axes(ax)
    across = np.arange(len(traces)) if offsets is None else to_host(offsets)
    clip = clip or clip_level(traces)
    _image(ax, traces, to_host(t), across, "gray_r", (-clip, clip))
    ax.set_xlabel("Trace" if offsets is None else _with_unit("Offset", unit))
    ax.set_ylabel("Time (s)")
    ax.set_title(title, parse_math=False)
    return ax


def panel(
    model: ArrayLike,
    t: ArrayLike,
    parameters: ArrayLike,
    *,
    ax: Axes | None = None,
    title: str = "",
    label: str = "Velocity",
    clip: float | None = None,
    unit: str | None = None,
) -> Axes:
    """Draw the magnitude of a Radon model or a semblance panel.

    Parameters
    ----------
    model : array_like, (parameters, samples) or (apexes, parameters, samples)
        The panel. Over apexes, the largest magnitude is drawn.
    t : array_like, (samples,)
        Intercept times in seconds.
    parameters : array_like, (parameters,)
        The velocity, slowness or curvature of each row.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new figure.
    title : str
        Shown above the picture.
    label : str
        What `parameters` are.
    clip : float, optional
        The magnitude drawn black; by default the 99.5th percentile of those above zero.
    unit : str, optional
        The unit of length, such as "m" or "ft". The labels "Velocity", "Slowness" and
        "Curvature" then get their units; any other label is shown as given.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn in.

    Examples
    --------
    >>> t = 0.004 * np.arange(100)
    >>> gr.plot.panel(np.eye(3, 100), t, [1500, 2000, 2500], unit="m").get_xlabel()
    'Velocity (m/s)'
    """
    ax = _axes(ax)
    size = _largest_over_apexes(np.abs(to_host(model)))
    clip = clip or clip_level(size, _PANEL_PERCENTILE)
    _image(ax, size, to_host(t), to_host(parameters), "bone_r", (0, clip))
    ax.set_xlabel(_with_unit(label, unit))
    ax.set_ylabel("Time (s)")
    ax.set_title(title, parse_math=False)
    return ax


def _largest_over_apexes(planes: np.ndarray) -> np.ndarray:
    return planes.reshape(-1, *planes.shape[-2:]).max(axis=0)


def display_gain(data: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The power of time, from 0 to 2, that best evens out the later part of the record."""
    energy = np.square(data, dtype=float).mean(axis=0)
    late = t > max(t[0] + _EARLY * np.ptp(t), 0)
    late &= energy > _SILENCE * energy.max()
    if late.sum() < _FEWEST_TIMES:
        return np.ones_like(t)
    weights = energy[late] ** _LOUDNESS_POWER
    slope = np.polyfit(np.log(t[late]), np.log(energy[late]), 1, w=weights / weights.max())[0]
    return gain_curve(t, float(np.clip(-slope / 2, 0, 2)))


def velocities(
    ax: Axes,
    t: np.ndarray,
    used: tuple[np.ndarray, np.ndarray],
    given: tuple[np.ndarray, np.ndarray] | None,
) -> None:
    """Draw the (times, velocities) that were used, and the given picks if they differ."""
    left, right = ax.get_xlim()
    curve = np.interp(t, *used)
    ax.plot(curve, t, "--", color="tab:blue", lw=1.2, label="primary velocity")
    if given is not None and not np.allclose(curve, np.interp(t, *given)):
        ax.plot(np.interp(t, *given), t, ":", color="tab:orange", lw=1.5, label="picks as given")
    ax.set_xlim(min(left, curve.min()), max(right, curve.max()))


def water_layer(
    ax: Axes,
    times: tuple[float | None, float | None],
    velocity: tuple[np.ndarray, np.ndarray] | None,
) -> None:
    """Draw the `times` of a sea floor and its first multiple on a gather; flat with no velocity."""
    floor, multiple = times
    if floor is None or multiple is None:
        return
    x = np.linspace(*ax.get_xlim())
    crossings = 0 * x if velocity is None else x / np.interp(floor, *velocity)
    zero = 2 * floor - multiple
    horizons(ax, x, *(zero + np.hypot(time - zero, crossings) for time in (floor, multiple)))


def horizons(ax: Axes, x: np.ndarray, floor: np.ndarray, multiple: np.ndarray) -> None:
    """Draw a sea floor and its first multiple, and keep the picture's limits."""
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    ax.plot(x, floor, color="tab:cyan", lw=1, label="sea floor")
    ax.plot(x, multiple, "--", color="tab:orange", lw=1, label="its first multiple")
    ax.set(**limits)


def _outline_mute(ax: Axes, result: Demultiple) -> None:
    mute = ndimage.grey_closing(_largest_over_apexes(to_host(result.mute)), _MUTE_HOLES)
    if mute.min() < 0.5 < mute.max():
        ax.contourf(result.parameters, result.t, mute.T, [0.5, 2], colors="tab:red", alpha=0.08)
        ax.contour(result.parameters, result.t, mute.T, [0.5], colors="tab:red", linewidths=1)
    ax.plot([], [], color="tab:red", label="removed")  # contours have no entry in a legend


def demultiple(
    result: Demultiple,
    t: ArrayLike,
    offsets: ArrayLike,
    *,
    figure: Figure | None = None,
    title: str = "",
    unit: str | None = None,
) -> Figure:
    """Draw the input, the Radon panel with the mute, the multiples and the primaries.

    The three gathers share one display gain and one clip.

    Parameters
    ----------
    result : Demultiple
        What `gpu_radon.demultiple` returned for one gather.
    t : array_like, (samples,)
        The gather's times in seconds, or an angle gather's depths.
    offsets : array_like, (traces,)
        The gather's offsets, or its angles in degrees.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in; by default, a new one.
    title : str
        Shown above the four pictures.
    unit : str, optional
        The unit of length, such as "m" or "ft", for the axis labels.

    Returns
    -------
    matplotlib.figure.Figure
        The figure drawn in.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, 50.0 * np.arange(1, 21), 300)
    >>> result = gr.demultiple(g.data, g.t, g.offsets, g.velocity)
    >>> figure = gr.plot.demultiple(result, g.t, g.offsets, unit="m")
    >>> [ax.get_xlabel() for ax in figure.axes[:2]]
    ['Offset (m)', 'Velocity (m/s)']
    """
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(13, 6.5), layout="constrained")
    axes = figure.subplots(1, 4, sharey=True)
    times = to_host(t)
    times = times - (times[-1] - result.t[-1])  # a given delay has been taken off the result's
    in_depth = result.kind == "tan2"

    primaries = to_host(result.primaries)
    multiples = to_host(result.multiples)
    shown = {"Input": primaries + multiples, "Multiples": multiples, "Primaries": primaries}
    gain = display_gain(shown["Input"], times)
    clip = clip_level(shown["Input"] * gain)
    for ax, (name, data) in zip(axes[[0, 2, 3]], shown.items(), strict=True):
        gather(data * gain, times, offsets, ax=ax, title=name, clip=clip, unit=unit)
        if in_depth:
            ax.set_xlabel("Angle (°)")
        water_layer(ax, (result.sea_floor, result.first_multiple), result.velocity)
    if result.sea_floor is not None:
        axes[0].legend(loc="upper right", fontsize="small")

    ax = axes[1]
    model = to_host(result.model) * gain[-result.t.size :]
    label = "Velocity" if result.kind == "hyperbolic" else "Curvature"
    if in_depth and unit:
        label = f"Curvature ({unit})"  # it multiplies tan², which has no unit
    name = "Radon panel and mute"
    panel(model, result.t, result.parameters, ax=ax, title=name, label=label, unit=unit)
    _outline_mute(ax, result)
    if result.kind == "hyperbolic" and result.velocity is not None:
        velocities(ax, times, result.velocity, result.given_velocity)
    ax.legend(loc="upper right", fontsize="small")

    for ax in axes:
        ax.set_ylabel("")
    axes[0].set_ylabel(_with_unit("Depth", unit) if in_depth else "Time (s)")
    figure.suptitle(title, parse_math=False)
    return figure
