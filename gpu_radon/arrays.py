"""For solvers of one's own; see the manual's page on the architecture."""

from .core.arrays import ratio as ratio
