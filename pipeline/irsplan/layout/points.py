"""Moved to `model`."""

from irsplan.layout.model import site_and_height, site_points, some_sites

__all__ = ["site_and_height", "site_points", "some_sites"]
