"""What every back end takes and offers. `cpu_fallback.reference` defines what they compute."""

from typing import Any, NamedTuple, Protocol

from ..core.arrays import Array

# Gathers in a group
WIDEST = 16  # a cache line of float32
FEWEST = 4  # fewer are faster one by one


class Curves(NamedTuple):
    """The curves of a batch of gathers."""

    moveouts: Any  # (gathers, rows, traces), in the working precision
    stretch: bool
    origin: float  # time of the first sample, in samples
    nt: int


class Scan(NamedTuple):
    """Where `scan` sums a batch. Row r is the hyperbola sqrt(τ² + (r × distance)²)."""

    distances: Any  # (gathers, traces): offset × the step of slowness, in samples
    weights: Any  # (gathers, traces)
    steps: Any  # (gathers,): between the τ of a cell, in samples
    origin: float  # time of the first sample, and the first τ
    rows: int
    cells: int


class Groups(NamedTuple):
    """Systems W C L m ≈ W d in which the gathers of a group share L and its active coefficients.

    A group's gathers are its lanes. A model is dense: (gathers, rows, nt).
    """

    curves: Curves  # one gather's, for each group
    members: Array  # (groups, lanes), on the host: gathers, or −1 for an empty lane
    data: Any  # (gathers, traces, nt)
    weights: Any  # as data
    wavelets: Any  # (gathers, taps)
    trends: Any  # (gathers, nt): the coefficients' expected size
    bands: int = 1  # of τ; see `in_bands`


TAUS_PER_CELL = 5
# A trace counts up to an NMO stretch of 50 %, where (x / v)² is 1.25 τ², and fades out over the
# last third of that range.
SCAN_REACH, SCAN_FADE = 1.25, 3.0


def band_length(nt: int, bands: int) -> int:
    return -(-nt // bands)


def in_bands(index: Any, nt: int, bands: int) -> Any:
    """A model's flat `index`, for curves that have a row of their own for each band of τ.

    Curves whose shape changes slowly with τ run through the same kernels in this way: row r of the
    model is rows r × bands and on of the table. A rising index stays so.
    """
    if bands == 1:
        return index
    taus = index % nt
    return (index // nt * bands + taus // band_length(nt, bands)) * nt + taus


class GroupSolver(Protocol):
    """See `cpu_fallback.reference.GroupSolver`."""

    def start(self, scales: Array, model: Array) -> None: ...
    def iterate(self, last: bool) -> None: ...
    def finish(self, model: Array) -> None: ...
    def spread(self, model: Array) -> Array: ...


class Backend(Protocol):
    """See `cpu_fallback.reference` for what each function computes."""

    xp: Any

    def plan(self, curves: Curves, index: Array | None) -> Any: ...
    def forward(self, curves: Curves, plan: Any, model: Array) -> Array: ...
    def adjoint(self, curves: Curves, plan: Any, data: Array) -> Array: ...
    def dots(self, a: Array, b: Array, bounds: Array) -> Array: ...
    def combine(self, a: Array, scales: Array, b: Array, bounds: Array) -> Array: ...
    def convolve(self, traces: Array, taps: Array) -> Array: ...
    def scan(self, where: Scan, data: Array) -> Array: ...
    def GroupSolver(self, groups: Groups) -> GroupSolver: ...
