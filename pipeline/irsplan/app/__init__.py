"""The live map: a server on this machine, and the page that it serves."""
