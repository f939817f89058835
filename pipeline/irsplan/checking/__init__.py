"""A plan under doubt."""
