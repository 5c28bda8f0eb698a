"""Accuracy on real and simulated recordings: ``python -m benchmarks.accuracy [PART...]``."""
