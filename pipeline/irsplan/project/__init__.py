"""A workspace on disk: the only folder of the package that knows of one."""
