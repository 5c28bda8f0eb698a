"""A simulated participant. It knows only the cue markers, and shares no code with the decoders."""
