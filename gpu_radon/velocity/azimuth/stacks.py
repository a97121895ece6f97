"""Stacks along single elliptical curves, for bins whose events each have their own."""

from __future__ import annotations

from math import sqrt

from ...backends.loops import Flags, Reals, clamp, kernel, prange, quotient
from ...backends.protocol import SCAN_FADE, SCAN_REACH, TAUS_PER_CELL


@kernel
def along_ellipses(
    data: Reals,
    spreads: Reals,
    weights: Reals,
    curves: Reals,
    middles: Reals,
    lengths: Reals,
    apertures: Reals,
    wanted: Flags,
    stretch: bool,
    origin: float,
    sums: Reals,
) -> None:
    """As `reference.scan`, into the `wanted` (gathers, curves, cells) of both `sums`.

    A third of the `sums`, if there is one, gets the fold: the strength of a perfect event.
    Everything is in samples. `curves` (gathers, 3, curves, cells) multiplies `spreads`. Three τ
    about each of the `middles` stand for a cell. A trace fades out as x² / 2t, its lag for a unit
    of q, nears the aperture.
    """
    gathers, traces, nt = data.shape
    for g in prange(gathers):
        for n in prange(sums.shape[2]):
            for c in prange(sums.shape[3]):
                if not wanted[g, n, c]:
                    continue
                tau = origin + middles[g, c]
                per_reach = quotient(1.0, SCAN_REACH * tau * tau)
                per_aperture = 0.5 / apertures[g]
                s0 = s1 = s2 = energy = total = squares = 0.0
                for j in range(traces):
                    moveout = spreads[g, 0, j] * curves[g, 0, n, c]
                    moveout += spreads[g, 1, j] * curves[g, 1, n, c]
                    moveout += spreads[g, 2, j] * curves[g, 2, n, c]
                    position = tau + moveout
                    step = lengths[g] / 3
                    weight = weights[g, j]
                    if stretch:
                        if moveout * per_reach >= 1:
                            continue
                        position = sqrt(tau * tau + max(moveout, 0.0)) + 1e-6
                        slope = 1 / position
                        step *= tau * slope
                        used = max(moveout * per_reach, spreads[g, 0, j] * slope * per_aperture)
                        weight *= clamp(SCAN_FADE * (1 - used), 0.0, 1.0)
                    position -= origin + step
                    if weight > 0 and position >= 0 and position + 2 * step < nt - 1.001:
                        k = int(position)
                        v0 = data[g, j, k] + (position - k) * (data[g, j, k + 1] - data[g, j, k])
                        position += step
                        k = int(position)
                        v1 = data[g, j, k] + (position - k) * (data[g, j, k + 1] - data[g, j, k])
                        position += step
                        k = int(position)
                        v2 = data[g, j, k] + (position - k) * (data[g, j, k + 1] - data[g, j, k])
                        s0 += weight * v0
                        s1 += weight * v1
                        s2 += weight * v2
                        energy += weight * weight * (v0 * v0 + v1 * v1 + v2 * v2)
                        total += weight if v1 != 0 else 0.0
                        squares += weight * weight if v1 != 0 else 0.0
                sums[0, g, n, c] = (s0 * s0 + s1 * s1 + s2 * s2) * TAUS_PER_CELL / 3
                sums[1, g, n, c] = energy * TAUS_PER_CELL / 3
                if sums.shape[0] > 2:
                    sums[2, g, n, c] = quotient(total * total, squares)
