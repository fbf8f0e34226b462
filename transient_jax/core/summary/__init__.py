"""The running summary: its `state`, `updating` it, `merging` its slices, reading it as a `series`, and `finishing`."""

from .state import Clock, Summary, Tables

__all__ = ["Clock", "Summary", "Tables"]
