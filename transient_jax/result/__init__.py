"""What `analyze` returns."""

from .several import ResultSet, difference
from .single import Asked, Fit, Result
from .summaries import summarise
from .wrapping import wrap

__all__ = ["Asked", "Fit", "Result", "ResultSet", "difference", "summarise", "wrap"]
