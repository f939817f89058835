"""From solids to the triangles and the files of a Sionna RT scene."""
