"""A simulated participant. It hears the cue markers and nothing else, and shares no code with the decoders."""
