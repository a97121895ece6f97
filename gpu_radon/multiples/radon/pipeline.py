"""A Radon demultiple of checked gathers: the five stages, one after the other."""

from collections.abc import Sequence

from ...velocity.prior import Prior
from ...velocity.trend import Trend, obeying
from ..dispatch import Share, share_out
from ..preparation import Given, analyse, prepare
from ..verdict import check
from .fit import fit
from .options import Options
from .result import Demultiple, results
from .separation import separate


def process(
    given: Given,
    priors: Sequence[Prior],
    options: Options,
    backend: str,
    panels: bool = True,
    exact: Sequence[Trend] | None = None,
) -> list[Demultiple]:
    """Without `panels`, the results' models and mutes are empty. `exact` are the user's trends."""
    kind = options.kind_of_gathers(priors[0].picks)

    def stages(share: Share) -> list[Demultiple]:
        known = [priors[g] for g in share.members]
        gathers = prepare(
            given.take(share.members), backend, kind, options.robust, share.same_offsets
        )
        trends = analyse(gathers, known, options)
        if exact is not None:
            trends = list(map(obeying, trends, [exact[g] for g in share.members]))
        fitted = fit(gathers, trends, options)
        found = separate(fitted, trends, options)
        verdicts = check(gathers, found.multiples, trends, found.grounds)
        return results(gathers, known, trends, fitted, found, verdicts, share.notes, panels)

    return share_out(stages, given, options.groups, backend)
