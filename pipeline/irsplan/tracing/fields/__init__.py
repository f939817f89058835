"""The complex, polarised gain of a path."""
