"""The power of t under which a survey's multiples are products of its traces.

Along a line it is zero for a line source and a half for a point source, and over an area zero, less
any gain that has been applied. It is found as the one whose prediction fits best, on part of the
survey and of the band.
"""

from functools import cache
from typing import Any, NamedTuple

from .passes import Pass, Passes

_STEP = 0.5
_FIRST_STEP = 1.5
_LOWEST = -4.0  # the gain v² t of a steep velocity function comes to about t³
# The first overrates the higher orders of multiples, as a wrong power would. They end sooner if
# the power stays, or is that of a line with no further gain.
_MOST_PASSES = 4
_CLEAR_GAIN = -1.0  # the fit can miss the power by a half
_CLEARLY = 1.05  # times what no gain explains; on an ungained field shot, any power is within 3 %


class Power(NamedTuple):
    value: float
    is_gain: bool  # it clearly beats no gain; the fit is often too flat to tell


def _best(
    passes: Passes[Any], block: int, start: Pass, step: float, limits: tuple[float, float]
) -> float:
    @cache
    def fit(power: float) -> float:
        return passes.fit(start._replace(power=power), [block]).explained

    power = start.power
    for change in step, -step:
        while limits[0] <= power + change <= limits[1] and fit(power + change) > fit(power):
            power += change
            passes.keep_power(power)
        passes.keep_power(power)
    return power


def find_power(whole: Passes[Any]) -> Power:
    """It empties the scratch before and after, since its grid is not the survey's."""
    gain, (least, most) = whole.blocks.stated.gain, whole.blocks.powers
    limits = (_LOWEST, most) if gain is None else (least - gain, most - gain)
    if limits[0] == limits[1]:
        return Power(limits[0], False)
    passes = whole.coarser()
    coarse = passes.blocks
    passes.clear()
    (block,) = coarse.fullest(1)
    coarse.shots = {n: coarse.shots[n] for n in passes.feeding(block)}
    power = _best(passes, block, passes.numbered(1, limits[1]), _FIRST_STEP, limits)
    for number in range(1, _MOST_PASSES):
        last = passes.numbered(number, power)
        passes.make(last, passes.fit(last, [block]), list(coarse.shots))
        passes.tidy(number)
        power = _best(passes, block, passes.numbered(number + 1, power), _STEP, limits)
        if power == last.power or power >= limits[1] - _STEP:
            break
    is_gain = gain is None and _LOWEST < power <= _CLEAR_GAIN
    if is_gain:
        best, none = (passes.fit(passes.numbered(number + 1, one), [block]) for one in (power, 0))
        is_gain = best.explained > _CLEARLY * none.explained
    passes.clear()
    return Power(power, is_gain)
