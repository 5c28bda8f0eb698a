"""Sound: speech, files and synthesis, mixed and timed in a process of its own."""
