"""Cells, the target region, the base station and candidate sites."""
