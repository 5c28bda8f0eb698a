"""Cross-validating a decoder, and the figures of its report."""
