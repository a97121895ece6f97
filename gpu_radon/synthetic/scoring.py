"""A gather with its true primaries, and how near an estimate comes to them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import to_host

_STRETCH = 0.5  # the usual limit of NMO stretch
_MUTE_TAPER = 0.08  # s: two periods of the pulse, so the mute's edge does not ring
_LEAD = 0.1  # s before the first multiple at which scoring starts, to take in its whole pulse


@dataclass(frozen=True)
class Synthetic:
    """A modelled gather and the answer that a demultiple should give.

    Parameters
    ----------
    data : ndarray, (traces, samples)
        Primaries, multiples and noise.
    primaries : ndarray, (traces, samples)
        The data without the multiples: with the same noise, and any direct wave.
    t : ndarray, (samples,)
        Times in seconds.
    offsets : ndarray, (traces,)
        In metres.
    velocity : tuple of two ndarrays, (picks,)
        Times (s) and RMS velocities (m/s) of the primaries. The first is the sea floor.
    raw : bool
        Whether `score` must first gain and mute the traces.
    azimuths : ndarray, (traces,), or None
        Of a 3-D bin, in degrees clockwise from north.
    place : (inline, crossline, x, y) or None
        Of a 3-D bin.

    Examples
    --------
    >>> from gpu_radon.synthetic import marine_gather
    >>> gr.synthetic.marine_gather(300, samples=400).data.shape
    (60, 400)
    """

    data: np.ndarray
    primaries: np.ndarray
    t: np.ndarray
    offsets: np.ndarray
    velocity: tuple[np.ndarray, np.ndarray]
    raw: bool = False
    azimuths: np.ndarray | None = None
    place: tuple[int, int, float, float] | None = None

    def score(self, estimate: ArrayLike) -> float:
        """The primary-to-error ratio, from just above the first multiple down.

        A raw gather is weighed by a gain of t and an outer mute at 50 % stretch. Otherwise
        the direct and guided waves, which never reach a stack, would decide the score.

        Parameters
        ----------
        estimate : array, (traces, samples)
            Estimated primaries, scaled as `data` is.

        Returns
        -------
        float
            In dB; higher is better.

        Examples
        --------
        >>> from gpu_radon.synthetic import marine_gather
        >>> g = gr.synthetic.marine_gather(300, samples=400, raw=True)
        >>> round(g.score(0.9 * g.primaries))
        20
        """
        truth = self.primaries
        found = to_host(estimate)
        if self.raw:
            weights = self.t * outer_mute(self.t, self.offsets, self.velocity)
            truth = weights * truth
            found = weights * found
        late = self.t >= 2 * self.velocity[0][0] - _LEAD
        return decibels(truth[:, late], found[:, late])


def decibels(truth: ArrayLike, estimate: ArrayLike) -> float:
    """The energy of `truth` over that of the error in `estimate`.

    That is ``10 log10(Σ truth² / Σ (truth - estimate)²)``.

    Parameters
    ----------
    truth, estimate : array
        Of one shape and unit.

    Returns
    -------
    float
        In dB; higher is better.

    Examples
    --------
    >>> round(gr.synthetic.decibels(np.ones(4), np.full(4, 0.99)))
    40
    """
    signal = to_host(truth).astype(float)
    error = signal - to_host(estimate).astype(float)
    return float(10 * np.log10((signal**2).sum() / ((error**2).sum() + 1e-300)))


def outer_mute(
    t: np.ndarray, offsets: np.ndarray, velocity: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """Weights (traces, samples) that rise from 0 to 1 below the limit of stretch."""
    arrival = np.hypot(t, offsets[:, None] / np.interp(t, *velocity))
    edge = np.where(arrival <= (1 + _STRETCH) * t, arrival, np.inf).min(axis=1, keepdims=True)
    return ((t - edge) / _MUTE_TAPER).clip(0, 1)
