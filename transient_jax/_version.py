"""The one place in which the version is written. A checkout that is not installed has no metadata to read it from."""

__version__ = "0.1.0"
