"""Printing and logging that never keep a live command waiting."""
