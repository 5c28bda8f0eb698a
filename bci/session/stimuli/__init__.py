"""The outputs through which stimuli reach the participant: one for each medium."""
