"""The stretch family of `kernels/lanes.cu`, for curves that change from one band of τ to the next.

The layout is that file's, but `moveouts` is (groups, rows, bands, traces). Only long spreads come
here, so the tuned kernels pay nothing for bands.
"""

from __future__ import annotations

from math import sqrt

from ..loops import Ints, Reals, kernel, prange


@kernel
def forward(
    model: Reals, moveouts: Reals, taus: Ints, before: Ints, band: int, origin: float, data: Reals
) -> None:
    """Each sample inverts every curve, and adds the active coefficients that reach it."""
    groups, traces, nt, width = data.shape
    for q in prange(groups):
        for j in prange(traces):
            for k in prange(nt):
                for w in prange(width):
                    total = 0.0
                    for b in range(min(k // band + 1, moveouts.shape[2])):
                        top = b * band
                        base = min(top + band, nt)
                        for r in range(moveouts.shape[1]):
                            moveout = moveouts[q, r, b, j]
                            low = max(origin + k - 1, 0.0) ** 2 - moveout
                            high = (origin + k + 1) ** 2 - moveout
                            if high <= (origin + top) ** 2 or low >= (origin + base) ** 2:
                                continue
                            first = max(int(sqrt(max(low, 0.0)) - origin), top)
                            end = min(int(sqrt(high) - origin) + 1, base)
                            for n in range(before[q, r, first], before[q, r, end]):
                                position = sqrt((origin + taus[q, r, n]) ** 2 + moveout) - origin
                                total += max(1 - abs(position - k), 0.0) * model[q, r, n, w]
                    data[q, j, k, w] = total


@kernel
def adjoint(
    data: Reals, moveouts: Reals, taus: Ints, before: Ints, band: int, origin: float, model: Reals
) -> None:
    """`data` has a margin of at least two zeros at each end of its traces."""
    groups, rows, nt, width = model.shape
    margin = (data.shape[2] - nt) // 2
    for q in prange(groups):
        for r in prange(rows):
            for n in prange(nt):
                for w in prange(width):
                    if n >= before[q, r, nt]:
                        continue
                    k = taus[q, r, n]
                    total = 0.0
                    for j in range(data.shape[1]):
                        position = sqrt((origin + k) ** 2 + moveouts[q, r, k // band, j]) - origin
                        low = min(int(position), nt)
                        left = data[q, j, margin + low, w]
                        total += left + (position - low) * (data[q, j, margin + low + 1, w] - left)
                    model[q, r, n, w] = total
