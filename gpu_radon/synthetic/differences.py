"""One shot over a 2-D acoustic earth, by finite differences on a staggered grid.

The pressure obeys p̈ = K div(grad p / ρ), to eighth order in space and second in time.
"""

import numpy as np

from ..core.jit import compiled

CELL = 10.0  # m
STEPS_PER_SAMPLE = 3
SPONGE = 36  # cells that absorb, on every side; the sea's surface is the row below the top ones
FASTEST = 3600.0  # m/s; the scheme is stable to about 4,100

_STENCIL = tuple(map(np.float32, (1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168)))
_ABSORPTION = 0.12  # for each step, at the sponge's outer edge


@compiled(fastmath=True, inline="always")
def _add_differences(field: np.ndarray, stride: int, first: int, sums: np.ndarray) -> None:
    """Along one axis of a flattened grid, between place `first` and the next, and so on."""
    a, b, c, d = _STENCIL
    up1, up2 = field[first + stride :], field[first + 2 * stride :]
    up3, up4 = field[first + 3 * stride :], field[first + 4 * stride :]
    down1, down2 = field[first:], field[first - stride :]
    down3, down4 = field[first - 2 * stride :], field[first - 3 * stride :]
    for n in range(sums.size):
        sums[n] += a * (up1[n] - down1[n]) + b * (up2[n] - down2[n])
        sums[n] += c * (up3[n] - down3[n]) + d * (up4[n] - down4[n])


@compiled(fastmath=True)
def _march(
    medium: np.ndarray, pressure: np.ndarray, pulse: np.ndarray, gun: int, free: bool
) -> np.ndarray:
    """`medium` has the modulus, the buoyancy along x and z, and the sponge."""
    rows, width = pressure.shape
    now, before = pressure.ravel(), pressure.ravel().copy()
    across, down = np.zeros_like(now), np.zeros_like(now)
    sums = np.zeros(width, np.float32)
    record = np.zeros((pulse.size // STEPS_PER_SAMPLE, width), np.float32)
    below, above = (SPONGE + 1) * width, (SPONGE - 1) * width
    for step in range(pulse.size):
        for n in range(width * (step % STEPS_PER_SAMPLE == 0)):
            ghost = 0 if free else now[above + n]
            record[step // STEPS_PER_SAMPLE, n] = now[below + n] - ghost
        for row in range(SPONGE - 4 if free else 4, rows - 4):
            for flux, stride, part in ((across, 1, 1), (down, width, 2)):
                sums[:] = 0
                _add_differences(now, stride, row * width, sums)
                own, buoyancy = flux[row * width :], medium[part, row]
                for n in range(width):
                    own[n] = sums[n] * buoyancy[n]
        for row in range(SPONGE + 1 if free else 4, rows - 4):
            sums[:] = 0
            _add_differences(across, 1, row * width - 1, sums)
            _add_differences(down, width, (row - 1) * width, sums)
            old, new = now[row * width :], before[row * width :]
            modulus, sponge = medium[0, row], medium[3, row]
            for n in range(width):
                new[n] = sponge[n] * (old[n] + old[n] - sponge[n] * new[n] + modulus[n] * sums[n])
        now, before = before, now
        now[below + gun] += pulse[step]
        if not free:
            now[above + gun] -= pulse[step]
        for n in range(width * free):
            now[SPONGE * width + n] = 0
            for depth in range(1, 8):
                now[(SPONGE - depth) * width + n] = -now[(SPONGE + depth) * width + n]
    return record


def shot(
    velocity: np.ndarray, density: np.ndarray, gun: int, pulse: np.ndarray, step: float, free: bool
) -> np.ndarray:
    """(columns, samples), one cell below the surface, for an earth of (rows, columns) from there.

    Unless the surface is `free`, nothing comes back from it, but both ghosts are kept.
    """
    velocity, density = (np.pad(part, SPONGE, "edge") for part in (velocity, density))
    inside = [np.minimum(np.arange(n), np.arange(n)[::-1]) / SPONGE for n in velocity.shape]
    outside = (1 - inside[0][:, None]).clip(0) ** 2 + (1 - inside[1]).clip(0) ** 2
    medium = [
        density * (velocity * step / CELL) ** 2,
        *(2 / (density + np.roll(density, -1, axis)) for axis in (1, 0)),
        np.exp(-_ABSORPTION * outside),
    ]
    # A faint hum everywhere, for subnormal numbers ahead of the wave would be slow.
    hum = np.random.default_rng(0).normal(0, 1e-14, velocity.shape).astype(np.float32)
    record = _march(np.array(medium, np.float32), hum, pulse.astype(np.float32), SPONGE + gun, free)
    return record.T[SPONGE:-SPONGE]
