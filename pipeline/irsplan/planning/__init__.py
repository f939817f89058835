"""Gain tables in, a plan out. Imports neither Sionna nor GeoPandas."""
