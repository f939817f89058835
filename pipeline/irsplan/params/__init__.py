"""params.yaml: its schema, its loader and its validation."""
