"""What SRME fades out or evens out, each on the smallest input that needs it."""

import numpy as np

from gpu_radon.multiples.srme import inspection, matching, regularising
from gpu_radon.multiples.srme.grid import Grid
from gpu_radon.multiples.srme.regularising import Shots
from gpu_radon.synthetic import events

T, X = 0.004 * np.arange(300), 25.0 * np.arange(1, 25)
GRID = Grid("numba", 1500, 0.04, 0.004, T.size, 25.0, 25, 10, range(25), 384, np.ones(100))
FLOOR = 0.4


def shots(record):
    return Shots(
        np.tile(record.astype("f4"), (9, 1, 1)),
        np.tile(X, (9, 1)),
        25.0 * np.arange(9),
        np.full(9, FLOOR - 0.03),
    )


def energy_by_offset(times):
    field = regularising.wavefield(GRID, shots(events(T, [times])), range(4, 5), 62.5, 0, False, 1)
    return (np.abs(field[:-1, 0]) ** 2).sum(axis=0)


def test_the_direct_wave_is_kept_out_of_the_wavefield():
    direct, floor = (energy_by_offset(np.hypot(tau, X / 1500)) for tau in (0, FLOOR))
    assert direct.sum() < 1e-3 * floor.sum()


def test_the_streamers_end_fades_so_that_it_does_not_diffract():
    energy = energy_by_offset(np.hypot(FLOOR, X / 1500))
    assert energy[-1] < 0.05 * energy[-9] and (np.diff(energy[-7:]) < 0).all()


def test_the_filters_are_not_fitted_on_wide_angles_nor_much_on_strong_primaries():
    record = np.random.default_rng(0).normal(size=(X.size, T.size)) * np.where(T > 1, 10, 1)
    given = shots(record)
    weights = matching._weights(GRID, given, given.data, np.ones((9, X.size)), 0)[0]
    assert not weights[X[:, None] / 1500 + 0.08 > T].any()
    assert weights[:, T > 1.1].mean() < 0.4 * weights[:, (T > 0.7) & (T < 0.8)].mean()


def test_the_waters_echo_is_found_late_in_a_decaying_record_with_a_long_pulse():
    t, lag = 0.004 * np.arange(1000), 40
    beds = np.random.default_rng(0).normal(size=(4, t.size))
    for k in range(lag, t.size):
        beds[:, k] -= 0.4 * beds[:, k - lag]
    pulse = np.sin(2 * np.pi * 25 * t[:40]) * np.exp(-t[:40] / 0.06)
    traces = np.array([np.convolve(one, pulse)[: t.size] for one in beds]) * np.exp(-2 * t)
    traces[:, 20:60] += 300 * pulse  # the direct wave has no echo
    echo = inspection._echo(traces, t, 1.0, 0.04)
    assert echo[12:].argmin() + 12 == lag and echo[lag] < -0.25 and abs(echo[15]) < 0.15
