"""Paths in, the gain tables β and κ out."""
