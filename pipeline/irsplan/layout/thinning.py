"""Moved to `sites`."""

from irsplan.layout.sites import strong_and_spread

__all__ = ["strong_and_spread"]
