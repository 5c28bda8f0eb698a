"""Decoding real recordings with planted faults: ``python -m benchmarks.faults [PART...]``."""
