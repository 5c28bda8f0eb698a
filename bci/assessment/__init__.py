"""The test of command following."""
