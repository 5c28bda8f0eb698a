"""Filling, inspecting and working the console in tests."""
