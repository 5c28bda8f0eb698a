"""Decoding from the phase of frequency-domain fNIRS, as a signal beside the amplitude."""
