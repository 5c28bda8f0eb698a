"""Running a planned session: the cue runner, its ports, and feedback."""
