"""Taking many series through the core's stages: in NumPy, those of one shape together; or compiled, on a device."""

from .jobs import Settings
from .passes import diagnose_all

__all__ = ["Settings", "diagnose_all"]
