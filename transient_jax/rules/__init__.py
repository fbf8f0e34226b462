"""The classical deletion rules. Each takes what `analyze` takes for one series and returns a `Deletion`."""

from .base import Deletion
from .effective_sample_size import chodera
from .first_visit import glynn_iglehart
from .ideal_time import ideal, posterior_t_star
from .marginal_error import mser
from .moving_average import welch
from .standard_error import red
from .two_windows import geweke

__all__ = ["Deletion", "chodera", "geweke", "glynn_iglehart", "ideal", "mser", "posterior_t_star", "red", "welch"]
