"""Which windows of a gather are far louder than the same windows of the traces beside them."""

import numpy as np

from ..core.jit import compiled

_SPAN = 2  # windows to each side, over which a steep event may move between neighbouring traces
_OUTERMOST_SPAN = 3  # more for the two traces at either end, which have neighbours to one side only
_NEIGHBOURS = 5  # traces to each side; their median outvotes three noisy ones in a row
_BURST = 5.0  # times the neighbours' peak, which no reflection reaches
_MOSTLY_BURSTS = 0.3  # share of its windows with bursts that condemns a whole trace
_LOUD = 2.5  # times the neighbours' peak,
_MOSTLY_LOUD = 0.6  # in this share of its windows, condemns it too
_SILENT = 0.02  # of the usual trace's peak: beside silence there is nothing to stand out from
_NEAR_FIELD = 20.0  # the most by which the direct wave may tower over the next traces'


@compiled()
def _side_medians(values: np.ndarray) -> np.ndarray:
    """For each trace, the larger of the medians of its neighbours to the left and right."""
    traces, windows = values.shape
    side = min(_NEIGHBOURS, traces // 2)
    runs = np.empty((traces - side + 1, windows))
    ranked = np.empty((side, windows))
    for first in range(len(runs)):
        for n in range(side):  # an insertion sort without branches, of all windows at once
            for w in range(windows):
                ranked[n, w] = values[first + n, w]
            for m in range(n, 0, -1):
                for w in range(windows):
                    low = min(ranked[m - 1, w], ranked[m, w])
                    ranked[m, w] = max(ranked[m - 1, w], ranked[m, w])
                    ranked[m - 1, w] = low
        for w in range(windows):
            runs[first, w] = ranked[side // 2, w]
    medians = np.empty((traces, windows))
    for j in range(traces):
        left = j - side if j >= side else j + 1
        right = j + 1 if j + 1 < len(runs) else j - side
        for w in range(windows):
            medians[j, w] = max(runs[left, w], runs[right, w])
    return medians


@compiled()
def _widened(values: np.ndarray, span: int) -> np.ndarray:
    """The largest value within `span` windows."""
    wide = values.copy()
    for j in range(len(values)):
        for w in range(values.shape[1]):
            for other in range(max(w - span, 0), min(w + span + 1, values.shape[1])):
                wide[j, w] = max(wide[j, w], values[j, other])
    return wide


@compiled()
def _mark(
    peaks: np.ndarray,
    distances: np.ndarray,
    usual: np.ndarray,
    least: np.ndarray,
    level: np.ndarray,
    neighbours: np.ndarray,
    found: np.ndarray,
) -> None:
    """`neighbours` has the distances of the traces that set the `usual` peak and the `level`."""
    traces, windows = peaks.shape
    for j in range(traces):
        nearer = min(max(neighbours[j, 0] / max(distances[j], 1e-30), 1.0), _NEAR_FIELD**0.5)
        compared = loud = marked = 0
        for w in range(windows):
            expected = max(usual[j, w], least[j]) * (nearer**2 if w < windows // 4 else 1.0)
            found[j, w] = peaks[j, w] > _BURST * expected
            marked += found[j, w]
            if peaks[j, w] > 0 and level[j, w] > 0:
                compared += 1
                loud += peaks[j, w] > _LOUD * level[j, w]
        compared = max(compared, 4)
        if loud > _MOSTLY_LOUD * compared or marked > _MOSTLY_BURSTS * compared:
            for w in range(windows):
                found[j, w] = True


def bursts(peaks: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """`peaks` is (traces, windows), for six or more live traces in order of offset."""
    usual = _side_medians(_widened(peaks, _SPAN))
    for outermost in usual[:2], usual[-2:]:
        outermost[:] = _widened(outermost, _OUTERMOST_SPAN)
    ranked = np.sort(peaks, axis=1)
    silence = _SILENT * np.sort(ranked[:, -1])[len(peaks) // 2]
    least = np.maximum(ranked[:, peaks.shape[1] // 2], silence)
    neighbours = _side_medians(distances[:, None].copy())
    found = np.empty(peaks.shape, bool)
    _mark(peaks, distances, usual, least, _side_medians(peaks), neighbours, found)
    return found
