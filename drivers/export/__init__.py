"""Exporting recordings for other programs: a ``Signal`` on an even time grid, and a writer for each format."""
