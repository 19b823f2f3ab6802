"""The release number, on its own so that the build reads it without importing the package."""

__version__ = "0.3.0"
