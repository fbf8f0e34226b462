"""Deciding when a simulation has run long enough, while it runs."""
