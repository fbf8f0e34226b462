"""Cells, holding times, transition counts and first visits."""

from .cells import Cells
from .estimators import first_crossings, first_visits, holding_times, shares, transition_counts

__all__ = ["Cells", "first_crossings", "first_visits", "holding_times", "shares", "transition_counts"]
