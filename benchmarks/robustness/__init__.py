"""Kills, signals, bad disks and bad files: ``python -m benchmarks.robustness [PART...]``."""
