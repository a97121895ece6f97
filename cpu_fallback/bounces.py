"""The sum over bounce points of 3-D SRME, with eight frequencies in each vector."""

import numpy as np

from gpu_radon.core.jit import compiled

from .packs import fma, load, splat, store

_PACK = (0,) * 8


@compiled()
def add_up_bounces(
    before: np.ndarray,
    after: np.ndarray,
    phases: np.ndarray,
    index: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """As `srme.area.bounces._add_up`. A trace's sums stay in the first cache."""
    width = len(_PACK)
    size = 2 * width * sums.shape[1]
    sums[:] = 0
    for j in range(len(sums)):
        for n in range(weights.shape[1]):
            if weights[j, n] <= 0:
                continue
            weight = splat(weights[j, n], _PACK)
            first, second, shift = (
                size * index[j, n, 0],
                size * index[j, n, 1],
                size * index[j, n, 2],
            )
            for f in range(0, size, 2 * width):
                a, b = load(before, first + f, _PACK), load(before, first + f + width, _PACK)
                c, d = load(after, second + f, _PACK), load(after, second + f + width, _PACK)
                cosine, sine = (
                    load(phases, shift + f, _PACK),
                    load(phases, shift + f + width, _PACK),
                )
                real, imaginary = a * c - b * d, fma(a, d, b * c)
                real, imaginary = (
                    real * cosine - imaginary * sine,
                    fma(real, sine, imaginary * cosine),
                )
                at = j * size + f
                store(sums, at, fma(weight, real, load(sums, at, _PACK)))
                store(sums, at + width, fma(weight, imaginary, load(sums, at + width, _PACK)))
