"""What `analyze` returns, and the work behind its methods."""

from .several import ResultSet, difference
from .single import Result

__all__ = ["Result", "ResultSet", "difference"]
