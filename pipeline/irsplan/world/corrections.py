"""Moved to `buildings.corrections`."""

from irsplan.world.buildings.corrections import read_corrections

__all__ = ["read_corrections"]
