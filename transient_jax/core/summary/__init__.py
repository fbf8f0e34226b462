"""The running summary.

`state` and `pool` define it. `updating` and `pooling` add `steps` to it, and `merging` makes room. `series` and
`groups` read it for `finishing`, and `restoring` opens a saved one.
"""

from .state import Clock, Summary, Tables

__all__ = ["Clock", "Summary", "Tables"]
