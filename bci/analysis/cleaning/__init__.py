"""Offline cleaning of EEG and fNIRS. Unlike that of the decoders, it is not causal."""
