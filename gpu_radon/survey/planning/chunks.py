"""Cutting a stream into chunks of whole gathers, each of which can be run as a file."""

from collections.abc import Callable, Iterator

from ...core.errors import InputError
from ...io.segy.stream import Run, SuStream

_GATHERS = 64  # in a chunk: whole groups of neighbours, and enough of them for several cores
_BYTES = 2**26  # a chunk of very large gathers ends sooner
_HELD_BACK = 0.25  # of a chunk, so that the last has more than the thin gathers at a line's end
_SORTED_FOLD = 2  # shorter runs, on average, mean that the traces are sorted by another header


def _fullness(runs: list[Run]) -> float:
    return max(len(runs) / _GATHERS, sum(len(run.stored) for run in runs) / _BYTES)


def _wanted(stream: SuStream, only: tuple[float, float] | None, by_trace: bool) -> Iterator[Run]:
    found = False
    for run in stream.runs(divisible=by_trace):
        if only is None or only[0] <= run.key[0] <= only[1]:
            found = True
            yield run
    if not found:
        raise InputError(f"no gather of {stream.name} is in that range of {stream.key[0]}")


def _watched(stream: SuStream, runs: Iterator[Run], warn: Callable[[str], None]) -> Iterator[Run]:
    """The same runs, with a word on the first key that comes back."""
    seen: set[tuple[float, ...]] = set()
    traces = 0
    for run in runs:
        if run.key in seen:
            what = f"{stream.name_of(run.key)} comes back after other gathers"
            cure = f"sort the traces first (susort {' '.join(stream.key)} offset), or change --key"
            if traces < _SORTED_FOLD * len(seen):
                raise InputError(f"{stream.name} is not sorted into gathers: {what}; {cure}")
            warn(f"{what}, and each run of traces is taken as a gather; to join them, {cure}")
            yield run
            break
        seen.add(run.key)
        traces += run.fold
        yield run
    yield from runs


def chunks(
    stream: SuStream, only: tuple[float, float] | None, by_trace: bool, warn: Callable[[str], None]
) -> Iterator[list[Run]]:
    """The runs in their order. `by_trace` says that the work does not depend on the sorting."""
    runs = _wanted(stream, only, by_trace)
    waiting: list[Run] = []
    for run in runs if by_trace else _watched(stream, runs, warn):
        # A file would join the runs that share a key.
        if not by_trace and any(run.key == other.key for other in waiting):
            yield waiting
            waiting = []
        waiting.append(run)
        if _fullness(waiting) >= 1 + _HELD_BACK:
            size = next(n for n in range(1, len(waiting) + 1) if _fullness(waiting[:n]) >= 1)
            yield waiting[:size]
            del waiting[:size]
    if waiting:
        yield waiting
