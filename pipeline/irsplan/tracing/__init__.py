"""A Sionna RT scene in, the dominant paths out. Knows nothing of surfaces or params.yaml."""
