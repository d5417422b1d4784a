"""The package's version, in a file that the build reads without importing anything."""

__version__ = "0.1.0"
