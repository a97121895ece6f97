"""What `prepare` and `fit` give. Their arrays are where the input was: on the host or the GPU."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from pylops import LinearOperator

from ..core.arrays import Array, module_of, move, on_its_gpu
from ..fitting.batch import PreparedBatch
from ..multiples.radon.chain import Chain, FittedOperator
from ..multiples.radon.fit import Fitted


@dataclass(frozen=True, eq=False)
class Gathers:
    """One gather or a batch, screened and scaled, with its statistics.

    Attributes
    ----------
    data : numpy.ndarray
        ([gathers,] traces, samples), as it was given. Masked samples are zero.
    t : numpy.ndarray
        Its times. With a stated delay, they count from the shot.
    kind : str
        The curves that its events follow.
    period : float or numpy.ndarray
        Each gather's dominant period.
    bad_traces : tuple of int, or a list of those
        The traces that are kept out of the fit, in whole or in part.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, 50 + 60.0 * np.arange(24), 400, seed=2)
    >>> g.data[7, 200] = 100
    >>> gr.stages.prepare(g.data, g.t, g.offsets).bad_traces
    (7,)
    """

    data: Array
    t: np.ndarray
    kind: str
    period: float | np.ndarray
    bad_traces: tuple[int, ...] | list[tuple[int, ...]]
    batch: PreparedBatch = field(repr=False)
    delay: float | None = field(repr=False)

    def __repr__(self) -> str:
        return (
            f"Gathers(shape={self.data.shape}, kind={self.kind!r}, backend={self.batch.backend!r})"
        )


@dataclass(frozen=True, eq=False)
class Panel:
    """The Radon model of one gather or a batch, and the operator that was fitted.

    Attributes
    ----------
    model : numpy.ndarray
        ([gathers,] [AVO terms,] [apexes,] parameters, times), in the input's scale.
    t : numpy.ndarray
        The panel's times in seconds, or its depths.
    parameters : numpy.ndarray
        ([gathers,] parameters): velocities, or curvatures. In a batch, a shorter axis ends in
        repeats of its last value, whose rows are zero.
    apexes : numpy.ndarray or None
        The apex shifts, with zero among them.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, 50 + 60.0 * np.arange(24), 400, seed=2)
    >>> gathers = gr.stages.prepare(g.data, g.t, g.offsets)
    >>> panel = gr.stages.fit(gathers, gr.stages.analyse(gathers))
    >>> gr.synthetic.decibels(g.data, panel.operator @ panel.model) > 20
    True
    """

    model: Array
    t: np.ndarray
    parameters: np.ndarray
    apexes: np.ndarray | None
    gathers: Gathers = field(repr=False)
    parts: list[Fitted] = field(repr=False)

    def __repr__(self) -> str:
        return f"Panel(shape={self.model.shape}, kind={self.parts[0].options.kind!r})"

    @cached_property
    @on_its_gpu
    def operator(self) -> LinearOperator:
        """The whole fitted chain, from a model to the gathers, with its exact adjoint.

        It has the curves, the wavelet and any taper, undoes NMO, gain and resampling, and keeps
        the input's order and its mutes.
        """
        chains: dict[int, Chain] = {}
        for part in self.parts:
            chains |= dict(zip(part.members.tolist(), part.chains(), strict=True))
        in_order = [chains[g] for g in range(len(chains))]
        return FittedOperator(in_order, self.gathers.data, self.model.shape)


def panel_of(gathers: Gathers, parts: list[Fitted]) -> Panel:
    batch, xp = gathers.batch, module_of(gathers.data)
    options = max((part.options for part in parts), key=lambda own: own.terms)
    rows = max(part.panel.shape[2] for part in parts)
    planes = max(part.panel.shape[1] for part in parts)
    model = xp.zeros((len(batch.data), planes, rows, batch.t.size), batch.data.dtype)
    parameters = np.zeros((len(model), rows))
    for part in parts:
        models = part.on_input_axis(move(part.models(), xp))
        for n, g in enumerate(part.members.tolist()):
            model[g, : models.shape[1], : models.shape[2]] = models[n]
            parameters[g] = part.panel.parameters[
                n, np.arange(rows).clip(max=part.panel.counts[n] - 1)
            ]
    each = gathers.data.shape[:-2]
    model = model.reshape(*each, *options.planes, rows, -1)
    return Panel(model, batch.t, parameters.reshape(*each, rows), options.apexes, gathers, parts)
