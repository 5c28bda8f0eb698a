"""The looks that a running session takes at its commands, and ending the commands early."""
