"""The tables of a session file that describe a paradigm: components, routines and loops."""
