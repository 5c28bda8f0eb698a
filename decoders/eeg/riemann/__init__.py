"""Decoding EEG in the tangent space of its covariances (Barachant et al. 2012)."""
