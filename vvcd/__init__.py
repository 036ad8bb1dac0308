"""Volt/VAr control for distribution networks."""

__version__ = "0.1.0"
