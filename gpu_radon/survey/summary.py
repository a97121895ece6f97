"""What a run did, in numbers and in words."""

import re
from dataclasses import dataclass, field

from ..backends.selection import in_words
from ..core.errors import Doubt
from ..velocity.prior import ASSUMED, DATA, GIVEN, HEADER, NEIGHBOURS
from ..velocity.table import VelocityTable
from .resume.journal import Record

_MOST_NAMED = 8  # gathers in doubt that `lines` names; the QC page and `doubts` have them all
_SOURCES = {
    GIVEN: "as given",
    HEADER: "from the headers",
    DATA: "from the data",
    NEIGHBOURS: "from neighbouring gathers",
    ASSUMED: "assumed",
}


@dataclass
class Summary:
    """What a run on a file did.

    Attributes
    ----------
    processed : int
        The number of gathers that were processed.
    low_fold : int
        Those that were copied unchanged, for lack of live traces.
    failed : dict of str to str
        Those that were copied unchanged after an error: the gather's name, and the cause.
    bad_traces : int
        Traces with NaN or infinity, which were copied unchanged.
    resumed : int
        Gathers that an interrupted run had finished.
    seconds : float
        The run's duration.
    notes : list of str
        What was assumed.
    velocity : VelocityTable or None
        As given or picked, in the file's unit, before each gather refined it.
    removed : float or None
        The removed energy as a share of the input's; None for a step such as a gain.
    doubts : dict of str to Doubt
        The gathers in which primaries may be, or would have been, lost: their names, and why.
        Several doubts are joined, under the code of the first.
    noisy_traces : int
        Traces that were kept out of the fit for spikes, noise or a wild offset.
    backend : str
        Where the gathers were processed, such as "cuda", or "cuda and numba" on mixed workers.
    gpu_unused : str or None
        Why ``backend="auto"`` passed over a GPU that is there.
    supported : float or None
        The share of what Radon removed that repeats an earlier event; None if never tested.
    stack_loss : float or None
        The share of the stack along the primaries that was removed.
    misfit : float or None
        The share of the energy that the curves leave. These three are means over the gathers.
    worst : dict of str to float
        The worst gather's value of each of those three, by their names.
    sea_floor, delay : dict of str to (float, float)
        For each source, such as "header" or "data", the least and the largest time in seconds.
    doubt_counts : dict of str to int
        For each code of a doubt, the number of gathers that have it.
    left : float or None
        The estimated share of the multiples' energy that stays: the mean over the gathers in which
        it can be known. `worst` has the largest.

    Examples
    --------
    >>> gr.Summary(processed=10, removed=0.4).lines()
    ['gathers processed: 10', 'energy removed: 40.0 %; gathers in doubt: 0 of 10']
    """

    processed: int = 0
    low_fold: int = 0
    failed: dict[str, str] = field(default_factory=dict)
    bad_traces: int = 0
    resumed: int = 0
    seconds: float = 0.0
    notes: list[str] = field(default_factory=list)
    velocity: VelocityTable | None = None
    removed: float | None = None
    doubts: dict[str, Doubt] = field(default_factory=dict)
    noisy_traces: int = 0
    backend: str = ""
    gpu_unused: str | None = None
    supported: float | None = None
    stack_loss: float | None = None
    misfit: float | None = None
    worst: dict[str, float] = field(default_factory=dict)
    sea_floor: dict[str, tuple[float, float]] = field(default_factory=dict)
    delay: dict[str, tuple[float, float]] = field(default_factory=dict)
    doubt_counts: dict[str, int] = field(default_factory=dict)
    left: float | None = None

    def lines(self) -> list[str]:
        """Put the summary into words.

        Returns
        -------
        list of str
            What the command prints.

        Examples
        --------
        >>> gr.Summary(processed=3, low_fold=1).lines()
        ['gathers processed: 3', 'gathers of too low a fold, copied unchanged: 1']
        """
        counts = {
            "gathers taken from the interrupted run": self.resumed,
            "gathers of too low a fold, copied unchanged": self.low_fold,
            "traces with NaN or infinity, copied unchanged": self.bad_traces,
            "traces with spikes, noise or a wild offset, kept out of the fit": self.noisy_traces,
        }
        doubts = [f"IN DOUBT: {name}: {why}" for name, why in self.doubts.items()]
        if len(doubts) > _MOST_NAMED:
            doubts[_MOST_NAMED:] = [f"IN DOUBT: and {len(doubts) - _MOST_NAMED:,} more; see --qc"]
        return [
            f"gathers processed: {self.processed:,}",
            *([] if self.removed is None else [verdict(self)]),
            *_checks(self),
            *doubts,
            *(f"{what}: {count:,}" for what, count in counts.items() if count),
            *(f"FAILED, copied unchanged: {name}: {why}" for name, why in self.failed.items()),
            *([in_words(self.backend, self.gpu_unused)] if self.backend else []),
            *(f"note: {note}" for note in self.notes),
        ]


def verdict(summary: Summary) -> str:
    """The line that a processor reads first."""
    parts = [f"energy removed: {100 * (summary.removed or 0):.1f} %"]
    if summary.stack_loss is not None:
        parts.append(f"lost from the primaries' stack: {_percent(summary.stack_loss)}")
        left = "unknown" if summary.left is None else f"about {_percent(summary.left)}"
        parts.append(f"multiples left: {left}")
    if summary.misfit is not None:  # only Radon has the others
        supported = "not tested" if summary.supported is None else _percent(summary.supported)
        parts[0] = f"removed energy with a parent: {supported}"
        parts.append(f"fitted by the curves: {_percent(1 - summary.misfit)}")
    return "; ".join(
        [*parts, f"gathers in doubt: {len(summary.doubts):,} of {summary.processed:,}"]
    )


def _percent(share: float) -> str:
    return f"{max(100 * share, 0):.0f} %"


def _times(ranges: dict[str, tuple[float, float]]) -> str:
    spans = {source: dict.fromkeys(f"{t:.3f}" for t in both) for source, both in ranges.items()}
    return "; ".join(f"{' to '.join(span)}{{unit}}, {_SOURCES[s]}" for s, span in spans.items())


def _checks(summary: Summary) -> list[str]:
    """What stands behind the verdict of a Radon demultiple."""
    if summary.misfit is None:
        return []
    worst = summary.worst
    parts = [
        *([f"{_percent(worst['supported'])} with a parent"] if "supported" in worst else []),
        f"{_percent(worst['stack_loss'])} of the stack lost",
        f"{_percent(1 - worst['misfit'])} fitted",
        *([f"{_percent(worst['left'])} left"] if "left" in worst else []),
    ]
    lines = [
        *([f"worst gathers: {', '.join(parts)}"] if summary.processed > 1 else []),
        f"energy removed: {100 * (summary.removed or 0):.1f} %",
        f"sea floor: {_times(summary.sea_floor) or 'none'}",
        *([f"delay of the source: {_times(summary.delay)}"] if summary.delay else []),
    ]
    # Only a depth axis has no shot time.
    return [line.replace("{unit}", " s" if summary.delay else "") for line in lines]


class NoteTally:
    """The gathers' notes, each kind once, however its figures vary."""

    def __init__(self) -> None:
        self._kinds: dict[str, tuple[str, int]] = {}

    def add(self, gather: str, notes: list[str]) -> None:
        for kind, note in {re.sub(r"[\d.]+", "", note): note for note in notes[::-1]}.items():
            first, count = self._kinds.get(kind, (f"{gather}: {note}", 0))
            self._kinds[kind] = first, count + 1

    def lines(self) -> list[str]:
        return [
            first + f" (and likewise in {count - 1:,} more)" * (count > 1)
            for first, count in self._kinds.values()
        ]


@dataclass
class Totals:
    """A summary in the making, over a file or over the chunks of a stream."""

    summary: Summary
    notes: NoteTally = field(default_factory=NoteTally)
    energy: float = 0.0
    removed: float = 0.0
    _figures: dict[str, list[float]] = field(default_factory=dict)

    def add(self, gather: str, found: Record) -> None:
        """What was found of the gather with this name."""
        summary = self.summary
        self.notes.add(gather, list(found.notes))
        if found.doubts:
            summary.doubts[gather] = Doubt("; ".join(found.doubts), found.doubts[0].code)
        for code in dict.fromkeys(doubt.code for doubt in found.doubts):
            summary.doubt_counts[code] = summary.doubt_counts.get(code, 0) + 1
        self.energy += found.energy
        self.removed += found.energy * found.removed
        summary.noisy_traces += found.noisy_traces
        figures = {
            name: getattr(found, name) for name in ("supported", "stack_loss", "misfit", "left")
        }
        for name, value in figures.items():
            if value is not None:
                self._figures.setdefault(name, []).append(value)
        for ranges, time, source in (
            (self.summary.sea_floor, found.sea_floor, found.sea_floor_source),
            (self.summary.delay, found.delay, found.delay_source),
        ):
            if time is not None and source is not None:
                least, largest = ranges.get(source, (time, time))
                ranges[source] = min(least, time), max(largest, time)

    def finished(self, removes_energy: bool) -> Summary:
        summary = self.summary
        summary.notes += self.notes.lines()
        for name, values in self._figures.items():
            setattr(summary, name, sum(values) / len(values))
            summary.worst[name] = min(values) if name == "supported" else max(values)
        if removes_energy:
            summary.removed = self.removed / (self.energy or 1)
        if not summary.processed:
            summary.notes.append("nothing was changed; check the gather key (--key) and --min-fold")
        return summary
