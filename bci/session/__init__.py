"""A cued session: its settings, its signals, its cues and the files that it leaves."""
