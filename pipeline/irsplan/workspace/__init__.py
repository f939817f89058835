"""Workspaces: making one, and running its pipeline through DVC."""
