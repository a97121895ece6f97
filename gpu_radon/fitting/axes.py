"""The range and the rows of a Radon panel's axis."""

import numpy as np

from ..core.arrays import require_memory

_WATER = np.array([0, 1.48, 1480, 4856])  # km/s, m/s, ft/s
_BELOW_WATER = 0.92  # of its velocity: dip and a late pulse make a multiple look this slow
_SLOWEST = 0.6  # of the lowest primary velocity
_BYTES_PER_COEFFICIENT = 64  # over a whole fit


def slowest_multiple(velocity: float, share: float) -> float:
    """Below the lowest primary velocity, and below water's if the picks miss the sea floor."""
    water = _WATER[1.1 * velocity >= _WATER].max()
    return float(np.clip(_BELOW_WATER * water, _SLOWEST * velocity, share * velocity))


def even_rows(low: float, high: float, step: float, nt: int) -> np.ndarray:
    """From `low` to just beyond `high`, unless such a panel would not fit in memory."""
    count = (high - low) / step + 1
    what = f"a Radon panel of {count:,.0f} × {nt} samples"
    require_memory(_BYTES_PER_COEFFICIENT * count * nt, what)
    return low + step * np.arange(int(count) + 1)
