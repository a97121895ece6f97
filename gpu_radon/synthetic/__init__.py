"""Modelled gathers whose primaries are known. No Radon operator takes part in making them."""

from .line import SyntheticLine, marine_line
from .marine import marine_gather
from .scoring import Synthetic, decibels
from .segy import write_segy
from .streamers import SyntheticStreamers, marine_streamers
from .survey import marine_survey
from .wavelets import events, ricker

__all__ = [
    "Synthetic",
    "SyntheticLine",
    "SyntheticStreamers",
    "decibels",
    "events",
    "marine_gather",
    "marine_line",
    "marine_streamers",
    "marine_survey",
    "ricker",
    "write_segy",
]
