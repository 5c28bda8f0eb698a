"""Recordings for other programs: a ``Signal`` on an even grid of time, and a writer for each format."""
