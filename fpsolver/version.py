"""The package version, which every file records."""

__version__ = "0.1.0"
