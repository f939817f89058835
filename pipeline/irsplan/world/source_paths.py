"""Moved to `sources.locations`."""

from irsplan.world.sources.locations import NO_ADDRESS, server_name

__all__ = ["NO_ADDRESS", "server_name"]
