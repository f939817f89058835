"""From paths to signals: antennas, gain tables and the link budget."""
