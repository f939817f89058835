"""A scene made ready for the search: facets, edges, materials and ray casting."""
