"""The front ends of EEG, and how each is fitted."""
