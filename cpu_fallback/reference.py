"""The kernels in plain NumPy: the definition that the other back ends are held to.

Everything is in samples. Model sample k of row r lands on trace j at

    stretch family:  sqrt((origin + k)² + moveouts[g, r, j]) − origin
    shift family:    k + moveouts[g, r, j]

and is shared linearly between the two data samples around that position. A tap that falls
off the trace is dropped on its own. Models and data are flat and contiguous.
"""

from collections.abc import Iterator

import numpy as np

from gpu_radon.backends.protocol import (
    SCAN_FADE,
    SCAN_REACH,
    TAUS_PER_CELL,
    Curves,
    Groups,
    Scan,
    in_bands,
)

xp = np


def plan(curves: Curves, index: np.ndarray | None) -> np.ndarray:
    """Prepare the active coefficients, given by rising flat `index`; None means all."""
    gathers, rows, _ = curves.moveouts.shape
    return np.arange(gathers * rows * curves.nt) if index is None else index


def _taps(curves: Curves, index: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For each trace and tap: every coefficient's place in (gathers, nt + 2), and its weight."""
    _, rows, traces = curves.moveouts.shape
    row, k = np.divmod(index, curves.nt)
    first = row // rows * (curves.nt + 2) + 1
    for trace in range(traces):
        moveout = curves.moveouts[:, :, trace].ravel()[row].astype(float)
        if curves.stretch:
            position = np.sqrt((curves.origin + k) ** 2 + moveout) - curves.origin
        else:
            position = k + moveout
        low = np.floor(position).astype(int)
        fraction = position - low
        # Taps off the trace go to a spare sample at either end.
        yield trace, first + low.clip(-1, curves.nt), 1 - fraction
        yield trace, first + (low + 1).clip(-1, curves.nt), fraction


def forward(curves: Curves, index: np.ndarray, model: np.ndarray) -> np.ndarray:
    """Spread the active coefficients along their curves."""
    gathers, _, traces = curves.moveouts.shape
    data = np.zeros((traces, gathers * (curves.nt + 2)))
    for trace, place, weight in _taps(curves, index):
        data[trace] += np.bincount(place, weight * model, data.shape[1])
    data = data.reshape(traces, gathers, -1)[..., 1:-1]
    return data.swapaxes(0, 1).astype(model.dtype).ravel()


def adjoint(curves: Curves, index: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Sum the data along the curve of each active coefficient."""
    gathers, _, traces = curves.moveouts.shape
    padded = np.pad(data.reshape(gathers, traces, -1).swapaxes(0, 1), ((0, 0), (0, 0), (1, 1)))
    model = np.zeros(index.size)
    for trace, place, weight in _taps(curves, index):
        model += weight * padded[trace].ravel()[place]
    return model.astype(data.dtype)


def dots(a: np.ndarray, b: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The dot product of each gather's part, `bounds[g]:bounds[g + 1]`, of two vectors."""
    return np.array([part.sum(dtype=float) for part in np.split(a * b, bounds[1:-1])], a.dtype)


def combine(a: np.ndarray, scales: np.ndarray, b: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """`a + scale * b`, with one scale for each gather's part."""
    return a + np.repeat(scales, np.diff(bounds)) * b


def convolve(traces: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Filter (gathers, rows, nt) along time with each gather's odd number of centred taps."""
    nt, length = traces.shape[-1], taps.shape[-1]
    padded = np.pad(traces, ((0, 0), (0, 0), (length // 2, length // 2)))
    result = np.zeros_like(traces)
    for k in range(length):
        result += taps[:, -1 - k, None, None] * padded[..., k : k + nt]
    return result


def scan(where: Scan, data: np.ndarray) -> np.ndarray:
    """Along hyperbolas, (Σ w d)² and Σ (w d)², each summed over the τ of a cell.

    `data` is (gathers, traces, nt), and the result (2, gathers, rows, cells).
    """
    gathers, traces, nt = data.shape
    shape = gathers, where.rows, where.cells * TAUS_PER_CELL
    tau = where.origin + where.steps[:, None, None].astype(float) * np.arange(shape[2])
    total, energy = np.zeros(shape), np.zeros(shape)
    gather = np.arange(gathers)[:, None, None]
    for j in range(traces):
        moveout = (np.arange(where.rows)[:, None] * where.distances[gather, j]) ** 2
        position = np.sqrt(tau**2 + moveout) - where.origin
        low = position.astype(int).clip(0, nt - 2)
        left, right = data[gather, j, low], data[gather, j, low + 1]
        fade = SCAN_FADE * (1 - (moveout + 1e-6) / (SCAN_REACH * tau**2 + 1e-6))
        weight = where.weights[gather, j] * fade.clip(0, 1) * (position < nt - 1)
        value = weight * (left + (position - low) * (right - left))
        total += value
        energy += value**2
    sums = np.stack([total**2, energy]).reshape(2, gathers, where.rows, -1, TAUS_PER_CELL)
    return sums.sum(axis=-1).astype(data.dtype)


class GroupSolver:
    """Preconditioned CG on the normal equations, with a step length for each lane.

    Unlike CGLS it keeps no residual, so an iteration passes over the data only once.
    """

    def __init__(self, groups: Groups) -> None:
        self._groups = groups
        places = np.argwhere(groups.members >= 0)
        self._group = places[groups.members[groups.members >= 0].argsort(), 0]  # of each gather
        self._curves = groups.curves._replace(moveouts=groups.curves.moveouts[self._group])

    def spread(self, model: np.ndarray) -> np.ndarray:
        """L m, of the coefficients that are active."""
        traces = forward(self._curves, self._in_table, model.ravel()[self._index])
        return traces.reshape(self._groups.data.shape)

    def _gradient(self, error: np.ndarray) -> np.ndarray:
        """Lᵀ Cᵀ W² e."""
        traces = convolve(error * self._groups.weights**2, self._groups.wavelets[:, ::-1])
        gradient = np.zeros_like(self._model)
        gradient.ravel()[self._index] = adjoint(self._curves, self._in_table, traces.ravel())
        return gradient

    def _predict(self, model: np.ndarray) -> np.ndarray:
        return convolve(self.spread(model), self._groups.wavelets)

    def start(self, scales: np.ndarray, model: np.ndarray) -> None:
        """Begin at `model`. The expected sizes are the trends times each group's `scales`."""
        self._preconditioner = (scales[self._group] * self._groups.trends[:, None]) ** 2
        self._index = np.flatnonzero(scales[self._group])
        self._in_table = in_bands(self._index, self._curves.nt, self._groups.bands)
        self._model = model.copy()
        self._descent = self._gradient(self._groups.data - self._predict(model))
        self._direction = self._descent * self._preconditioner

    def iterate(self, last: bool) -> None:
        """One iteration. After the `last`, a back end may leave the gradient out of date."""

        def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return (a * b).sum(axis=(1, 2), keepdims=True, dtype=float).astype(a.dtype)

        def over(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
            return top / np.where(bottom > 0, bottom, np.inf)

        change = self._gradient(self._predict(self._direction))
        slope = dot(self._descent, self._descent * self._preconditioner)
        length = over(slope, dot(self._direction, change))
        self._model += length * self._direction
        self._descent -= length * change
        steepest = self._descent * self._preconditioner
        self._direction = steepest + over(dot(self._descent, steepest), slope) * self._direction

    def finish(self, model: np.ndarray) -> None:
        """Write the result into the `model` that it started from."""
        model[:] = self._model
