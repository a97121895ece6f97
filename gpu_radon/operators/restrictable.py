"""What an operator must offer for the cost of an inversion to follow its active set."""

from typing import Protocol, runtime_checkable

from ..core.arrays import Array


@runtime_checkable
class Restrictable(Protocol):
    """A PyLops operator that can work on a part of its model alone."""

    panel: tuple[int, ...]  # the shape of the whole model
    terms: int  # panels that describe the same events, and so are sparse in the same places
    active: Array | None  # the rising flat index of its coefficients in the panel; None for all
    backend: str

    def take(self, index: Array) -> "Restrictable":
        """The operator on the rising flat `index` into the whole panel."""
        ...
