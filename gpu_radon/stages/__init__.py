"""A demultiple as five stages, any of which can be replaced. `gr.demultiple` runs them in turn."""

from ..multiples.verdict import Verdict
from ..velocity.trend import Trend
from .api import analyse, check, fit, prepare, separate
from .products import Gathers, Panel

__all__ = ["Gathers", "Panel", "Trend", "Verdict", "analyse", "check", "fit", "prepare", "separate"]
