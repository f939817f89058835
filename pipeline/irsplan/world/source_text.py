"""Moved to `inputs.streams`."""

from irsplan.inputs.streams import MAX_BYTES, too_large

__all__ = ["MAX_BYTES", "too_large"]
