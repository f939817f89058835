"""Finds candidate paths, by images and by Keller's law."""
