"""The version of the code, recorded in every file it writes."""

__version__ = "1.0.0"
