"""The model against a drive test: reading one, comparing with it, and fitting to it."""
