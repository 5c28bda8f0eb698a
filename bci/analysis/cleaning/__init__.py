"""Offline cleaning. Unlike the decoders, it may look into the future."""
