"""Exact results for known chains and reflected Brownian motion, always in double precision.

The public names are those in `__init__.pyi`. They load on first use, since an analysis needs none of them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
