"""Fill the cache of compiled CPU kernels, in several processes side by side.

Each part runs one stretch of the work on a few tiny gathers. Parts share few kernels, so that two
processes seldom compile the same one.
"""

import subprocess
import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

import numpy as np
from tqdm import tqdm

from cpu_fallback import lane_kernels

from .. import stages, synthetic
from ..core import threads
from ..core.errors import BackendError
from ..core.jit import is_cached
from ..multiples.radon.demultiple import demultiple
from ..multiples.srme.api import predict_multiples
from ..velocity.prior import SEA_WATER, WaterLayer
from ..velocity.trend import Trend

_OFFSETS = 50 + 70.0 * np.arange(13)


def _line(count: int) -> tuple[synthetic.Synthetic, np.ndarray, np.ndarray]:
    g = synthetic.marine_gather(200, _OFFSETS, 251)
    return g, np.array([g.data] * count), np.array([g.offsets] * count)


def _solve(count: int) -> None:
    g, data, offsets = _line(count)
    trend = Trend(
        g.velocity,
        SEA_WATER,
        WaterLayer(g.velocity[0][0]),
        True,
        likeness=np.ones(count),
        period=0.04,
    )
    gathers = stages.prepare(data, g.t, offsets, backend="numba")
    stages.check(gathers, stages.separate(stages.fit(gathers, trend), trend), trend)


def _analysis() -> None:
    for count in 16, 8, 1:  # each has kernels of its own
        g, data, offsets = _line(count)
        stages.analyse(stages.prepare(data, g.t, offsets, backend="numba"))
    _solve(1)  # by now, the other process has compiled the steps around the fit


def _fit() -> None:
    _solve(16)
    _solve(8)


def _other_gathers() -> None:
    (g,) = synthetic.marine_survey(1, 1, 40, 400, fractures=0.2)
    for azimuths in g.azimuths, None:
        demultiple(g.data, g.t, g.offsets, azimuths=azimuths, backend="numba")
    g = synthetic.marine_gather(1000, 100 + 200.0 * np.arange(40), 1400, eta=0.1)
    demultiple(g.data, g.t, g.offsets, backend="numba")
    g, data, offsets = _line(8)
    demultiple(data.repeat(2, axis=2), 0.001 * np.arange(502), offsets / 2, backend="numba")
    demultiple(data, g.t, offsets + np.arange(8)[:, None] / 4, backend="numba")
    demultiple(data, g.t, offsets, g.velocity, "parabolic", backend="numba")


def _prediction() -> None:
    line = synthetic.marine_line(water_depth=200, shots=24, channels=16, samples=220)
    predict_multiples(line.data, line.t, line.sources, line.receivers, backend="numba")


PARTS: dict[str, Callable[[], None]] = {
    "analysis": _analysis,
    "fit": _fit,
    "other gathers": _other_gathers,
    "prediction": _prediction,
}
USUAL = "analysis", "fit"  # what the default needs on a regular 2-D line


def _in_process(part: str) -> None:
    code = f"from {__name__} import run; run({part!r})"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    if done.returncode:
        raise BackendError(f"compiling failed: {(done.stderr.splitlines() or ['killed'])[-1]}")


def run(part: str) -> None:
    with warnings.catch_warnings(action="ignore"):  # of doubts; the results are thrown away
        PARTS[part]()


def is_filled() -> bool:
    """Whether the `USUAL` parts seem to be compiled."""
    return is_cached(lane_kernels.radon)


def fill_cache(parts: Sequence[str], progress: bool) -> None:
    """The `USUAL` parts go first, as the others need their kernels. This process takes a share."""
    helpers = max(threads.count() - 1, 1)
    with (
        tqdm(
            total=len(parts), desc="compiling", unit="part", disable=not progress, leave=False
        ) as bar,
        ThreadPoolExecutor(helpers) as pool,
    ):
        for stage in parts[: len(USUAL)], parts[len(USUAL) :]:
            others = [pool.submit(_in_process, part) for part in stage[1:]]
            for part in stage[:1]:
                run(part)
                bar.update()
            for future in as_completed(others):
                future.result()
                bar.update()
