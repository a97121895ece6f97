"""What a Radon demultiple returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator

from ...core import checks
from ...core.arrays import Array, module_of, move, move_together, on_its_gpu
from ...core.errors import Doubt, InputError
from ...fitting.batch import PreparedBatch
from ...velocity.azimuth.ellipses import Ellipse
from ...velocity.prior import ASSUMED, GIVEN, Prior
from ...velocity.table import Function
from ...velocity.trend import Trend
from ..verdict import Verdict
from .chain import Chain, FittedOperator
from .fit import Fitted
from .separation import Separation


@dataclass(frozen=True)
class Demultiple:
    """The result for one gather. Its arrays are where the input was: on the host or the GPU.

    Attributes
    ----------
    primaries, multiples : numpy.ndarray
        (traces, samples). Their sum is the input.
    diffracted : numpy.ndarray or None
        The part of the multiples whose apex is shifted; None without `apexes`.
    model : numpy.ndarray
        The Radon panel, ([AVO terms,] [apexes,] parameters, times). `predict` turns it into data.
    mute : numpy.ndarray
        (parameters, times): the share of each coefficient that counts as multiple.
    t : numpy.ndarray
        The panel's times in seconds, or its depths.
    parameters : numpy.ndarray
        The panel's velocities, or its curvatures for the other kinds.
    apexes : numpy.ndarray or None
        The apex shifts, in the offsets' unit, with zero among them.
    kind : str
        "hyperbolic", "parabolic" or "tan2".
    velocity : (times, velocities) or None
        The primaries' RMS velocities, as they were used.
    misfit : float
        The share of the gather's energy that the model does not explain.
    taper : float
        The length in seconds of the outer mute's taper that the fit allowed for.
    notes : tuple of str
        What was assumed or is unsure. They end with the doubts.
    doubts : tuple of Doubt
        Why primaries may be, or would have been, lost: strings, each with a ``code``.
    given_velocity : (times, velocities) or None
        The picks before they were refined.
    sea_floor : float or None
        Its time in seconds. By default nothing is removed above its first multiple.
    removed : float
        The multiples' energy, as a share of the gather's.
    bad_traces : tuple of int
        The traces that were kept out of the fit, in whole or in part.
    eta : (times, values) or None
        The primaries' effective η, of layering and anisotropy together. It is near zero where
        hyperbolas fit as well, and None if the spread is too short to call for it.
    nmo_velocity : (times, velocities) or None
        The short-spread velocities that go with `eta`. `velocity` is then faster: that of the
        hyperbolas that stack the primaries best.
    supported : float or None
        The share of what was removed that repeats an earlier event; None if that was not tested.
    stack_loss : float
        The share of the stack along the primaries that was removed, from the first multiple down.
        Multiples that happen to stack are part of it.
    sea_floor_source : {"given", "header", "data", "neighbours"} or None
        Where `sea_floor` came from.
    delay : float
        The time on the record at which the source fired.
    delay_source : {"given", "data", "neighbours", "assumed"}
        Where `delay` came from. If it was given, the times here count from the shot.
    primary_ellipse, multiple_ellipse : (times, sizes, azimuths) or None
        None unless the moveout depends on the azimuth φ. It then goes with 1 − e cos²(φ − φ₀), and
        these are e and φ₀: the fast direction, in degrees clockwise from north. `velocity` is the
        mean over the bin's traces. In flattened gathers, the size is how much less the curvature
        is along φ₀ than across it.
    trend : Trend or None
        All of that moveout in one object, which can be edited and passed back as ``velocity``.
    left : float or None
        An estimate of the share of the multiples' energy that stays. None where moveout cannot
        tell: on land, in very shallow water, or if no multiple stacks.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, 50 + 60.0 * np.arange(24), 400, seed=2)
    >>> result = gr.demultiple(g.data, g.t, g.offsets)
    >>> np.allclose(result.primaries + result.multiples, g.data, atol=1e-6)
    True
    >>> round(result.sea_floor, 1), result.doubts
    (0.4, ())
    """

    primaries: Array
    multiples: Array
    diffracted: Array | None
    model: Array
    mute: Array
    t: np.ndarray
    parameters: np.ndarray
    apexes: np.ndarray | None
    kind: str
    velocity: Function | None
    misfit: float
    taper: float
    notes: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    given_velocity: Function | None = None
    sea_floor: float | None = None
    removed: float = 0.0
    bad_traces: tuple[int, ...] = ()
    eta: Function | None = None
    nmo_velocity: Function | None = None
    _chain: Chain | None = field(default=None, repr=False)
    supported: float | None = None
    stack_loss: float = 0.0
    sea_floor_source: str | None = None
    delay: float = 0.0
    delay_source: str = ASSUMED
    primary_ellipse: Ellipse | None = None
    multiple_ellipse: Ellipse | None = None
    trend: Trend | None = None
    left: float | None = None

    @property
    def first_multiple(self) -> float | None:
        """The time of the sea floor's first multiple, on the axis of `t`."""
        if self.sea_floor is None:
            return None
        return 2 * self.sea_floor - (0 if self.delay_source == GIVEN else self.delay)

    @property
    @on_its_gpu
    def specular(self) -> Array:
        """The multiples whose apex is at zero offset."""
        return self.multiples if self.diffracted is None else self.multiples - self.diffracted

    @property
    @on_its_gpu
    def operator(self) -> LinearOperator:
        """The whole fitted chain, from a panel shaped as `model` to the gather."""
        if self._chain is None:
            raise InputError("this result was not made by gr.demultiple, and has no operator")
        gather = self.primaries + self.multiples
        return FittedOperator([self._chain], move(gather, module_of(gather)), self.model.shape)

    @on_its_gpu
    def predict(self, model: ArrayLike | None = None) -> Array:
        """Model the gather that a panel makes, with no new inversion.

        The fitted wavelet is applied, and any gain or NMO is undone. ``predict(model * mute)`` is
        close to `multiples`, which also get their share of what the fit leaves, and are zero
        above the first multiple.

        Parameters
        ----------
        model : array_like, optional
            A panel shaped as `model`, such as `model` times a mute. By default, all of it.

        Returns
        -------
        numpy.ndarray
            (traces, samples), in the input's order and scale. Muted samples stay zero.

        Examples
        --------
        Remove only what is slower than 1,550 m/s:

        >>> g = gr.synthetic.marine_gather(300, 50 + 60.0 * np.arange(24), 400, seed=2)
        >>> result = gr.demultiple(g.data, g.t, g.offsets)
        >>> mute = result.mute * (result.parameters < 1550)[:, None]
        >>> primaries = g.data - result.predict(result.model * mute)
        >>> g.score(g.data) < g.score(primaries) < g.score(result.primaries)
        True
        """
        panel = self.model if model is None else checks.samples(model, "model")
        if panel.shape != self.model.shape:
            raise InputError(f"the model has shape {panel.shape}, not {self.model.shape}")
        return self.operator @ move(panel, module_of(self.multiples), self.model.dtype)


@on_its_gpu
def _stacked(*arrays: Array) -> Array:
    return module_of(arrays[0]).stack(arrays)


class Demultiples(list[Demultiple]):
    """The results for a batch of gathers: a list of `Demultiple`.

    Examples
    --------
    >>> g = gr.synthetic.marine_gather(300, 50 + 60.0 * np.arange(24), 400, seed=2)
    >>> results = gr.demultiple(np.array([g.data, -g.data]), g.t, g.offsets)
    >>> len(results), results.primaries.shape
    (2, (2, 24, 400))
    """

    @property
    def primaries(self) -> Array:
        """(gathers, traces, samples)."""
        return _stacked(*(result.primaries for result in self))

    @property
    def multiples(self) -> Array:
        """(gathers, traces, samples)."""
        return _stacked(*(result.multiples for result in self))


def results(
    batch: PreparedBatch,
    priors: Sequence[Prior],
    trends: Sequence[Trend],
    parts: list[Fitted],
    found: Separation,
    verdicts: Sequence[Verdict],
    notes: tuple[str, ...],
    panels: bool,
) -> list[Demultiple]:
    """What the stages found, where the batch's input is. `notes` are added to every result."""
    traces = [one for one in (found.multiples, found.diffracted) if one is not None]
    shown = [part.models() for part in parts] + found.mutes if panels else []
    arrays = move_together([*traces, *shown], module_of(batch.input))
    (multiples, *diffracted), shown = arrays[: len(traces)], arrays[len(traces) :]
    made, bad_traces = {}, batch.bad_traces
    for n, part in enumerate(parts):
        if panels:
            models, mutes = map(part.on_input_axis, shown[n :: len(parts)])
        else:
            models = mutes = np.zeros((part.members.size, *part.panel.shape[1:3], 0))
        for own, (g, chain) in enumerate(zip(part.members.tolist(), part.chains(), strict=True)):
            trend, verdict, rows = trends[g], verdicts[g], chain.parameters.size
            shape = (*part.options.planes, rows, models.shape[-1])
            mute = mutes[own % len(mutes), :, :rows]
            made[g] = Demultiple(
                primaries=batch.input[g] - multiples[g],
                multiples=multiples[g],
                diffracted=diffracted[0][g] if diffracted else None,
                model=models[own, :, :rows].reshape(shape),
                mute=mute[0] if len(mute) == 1 else mute.reshape(shape),
                t=batch.t,
                parameters=chain.parameters,
                apexes=part.options.apexes,
                kind=part.options.kind,
                velocity=trend.velocity,
                misfit=float(found.misfits[g]),
                taper=chain.taper,
                notes=notes + verdict.notes,
                doubts=verdict.doubts,
                given_velocity=priors[g].given,
                sea_floor=trend.sea_floor,
                removed=verdict.removed,
                bad_traces=bad_traces[g],
                eta=trend.eta,
                nmo_velocity=trend.nmo_velocity,
                supported=verdict.supported,
                stack_loss=verdict.stack_loss,
                sea_floor_source=trend.layer.source,
                delay=priors[g].delay or trend.delay,
                delay_source=trend.layer.time_zero_source,
                primary_ellipse=trend.primary_ellipse,
                multiple_ellipse=trend.multiple_ellipse,
                trend=trend,
                left=verdict.left,
                _chain=chain,
            )
    return [made[g] for g in range(len(made))]
