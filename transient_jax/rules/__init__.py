"""The classical deletion rules. Each takes what `analyze` takes for one series and returns a `Deletion`."""

from .base import Deletion
from .chodera import chodera
from .geweke import geweke
from .glynn_iglehart import glynn_iglehart
from .ideal import ideal, posterior_t_star
from .mser import mser
from .red import red
from .welch import welch

__all__ = ["Deletion", "chodera", "geweke", "glynn_iglehart", "ideal", "mser", "posterior_t_star", "red", "welch"]
