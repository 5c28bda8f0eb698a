"""ANT Neuro's eego."""
