"""Users' files: text, tables, vector layers and rasters. One reader of each kind, shared by all."""
