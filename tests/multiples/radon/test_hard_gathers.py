"""One gather for each rule of the default, on which the result is visibly worse without it.

Each floor lies between the score with the rule and the score without. A change that makes a rule
needless should take out the rule, and keep its gather.
"""

import pytest
from delivered import delivered, flattened, land, long, marine, wide

FLOORS = {
    # The scan and the trend
    "the scan takes off the bubble, and a cell counts less at the record's end": (marine, 102, 27),
    "side lobes and their trails are no events, and the guard moves the mute": (marine, 32, 17.7),
    "a path pays for faster events, for peg-legs and for falling": (marine, 111, 9),
    "a path earns from slower events": (marine, 113, 8),
    "of equal paths the slower wins, above all before the first multiple": (marine, 8, 3),
    "sediments compact, and the silence in the water is no mute": (marine, 95, 21.5),
    "a very clear event weighs more, and the path lies between the rows": (marine, 59, 0.5),
    "in shallow water a primary is no peg-leg of the one above": (marine, 69, 19),
    # The sea floor and time zero
    "the water above a sea floor is quiet": (marine, 100, 13),
    "the multiple overrules a late direct wave, and energy decays as a power": (marine, 108, 14),
    "a late direct wave must beat a hyperbola, and one orphan is local": (marine, 258, 14),
    "a sea floor is flat after NMO": (flattened, 12, 11),
    "a trend that starts near the water's velocity is marine": (marine, 226, 11.8),
    # Parents
    "a multiple lies near its predicted place, counted from the pulse": (marine, 33, 14.5),
    "an event is shared among the rows that it covers": (marine, 243, 5.3),
    "the primaries' flanks do not set the scale of the multiples": (marine, 262, 28),
    "the sea floor's own multiples need no parent": (marine, 96, 16),
    "a muted parent may have a strong multiple, and a long fit runs longer": (long, 8, 21.7),
    "what does not stand above the noise stays": (marine, 83, 21),
    # The mute and the residual
    "without near offsets the mute keeps its distance": (marine, 46, 28),
    "a poor fit widens the lag": (marine, 7, 28),
    "on land it widens it more": (land, 1, 28),
    "below an unseen sea floor the lag is smaller than on land": (marine, 308, 14),
    "only a coherent residual goes with the multiples": (marine, 114, 20),
    "the axis holds a period of moveout ahead of the primaries": (land, 7, 26.2),
    "the axis reaches the water's velocity, and controls lie in rock": (marine, 23, 7),
    # After NMO
    "the first multiple limits the traces, and faint events are sources": (flattened, 0, 13.3),
    "residual moveout is followed": (flattened, 4, 27),
    "it is not followed into the multiples": (flattened, 15, 5),
    "the fit is sparser": (flattened, 21, 12.8),
    # Long spreads
    "noise gets the short fit": (long, 32, 4.5),
    "the near part must be covered": (long, 35, 29),
    "the mute keeps further from the primaries": (long, 25, 28.0),
    "the controls' velocities are those of the near part": (long, 31, 5.6),
    "where nothing tells, the hyperbola wins": (long, 43, 4.9),
    "the wavelet has more of the data's colour": (long, 41, 11.1),
    # Ellipses
    "a shape slides more cheaply than it jumps": (wide, 11, 5.5),
    "a clear event keeps its own ellipse": (wide, 16, 6),
    "a clear circle stays one in the first trend": (wide, 24, 7.5),
    "the first trend lets every event have its ellipse": (wide, 76, 27),
    # Screening
    "a trace begins by its early peak, whatever the gain": (marine, 12, 11.2),
    "the outermost traces have neighbours to one side only": (marine, 125, 12),
    "the near field is no burst": (marine, 101, 2),
}
UNDOUBTED = {
    "controls vote together": (marine, 182, 13),
    "a source may seem to follow its multiple": (marine, 123, 9),
    "an event that the record cuts short is no control": (marine, 107, 11),
    "beside silence nothing is a burst": (marine, 70, 14.5),
    "the guard looks only at the near part of a long spread": (long, 1, 10),
}


@pytest.mark.parametrize("rule", FLOORS | UNDOUBTED)
def test_the_rule_holds(rule):
    kind, number, floor = (FLOORS | UNDOUBTED)[rule]
    case = delivered(kind, number)
    result = case.run()
    assert case.score(result.primaries) > floor
    assert rule in FLOORS or not result.doubts


@pytest.mark.parametrize("number", [39, 236, 255, 288])
def test_slow_primaries_that_pass_for_multiples_are_spared_or_a_doubt(number):
    case = delivered(marine, number)
    result = case.run()
    assert case.score(result.primaries) > 12 or "of the stack" in " ".join(result.doubts)
