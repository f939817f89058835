"""The map of the whole area, and its holes."""
