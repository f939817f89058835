"""The element-level check of a plan: paths and surfaces in, received powers out."""
