"""Buildings: download, files, heights, the local frame and the mesh."""
