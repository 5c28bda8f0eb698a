"""How long a hole in a stream may be."""


def longest_step(kind: str, sfreq: float) -> float:
    """The step between stamps beyond which samples are missing. The decoders' kernels draw the same line."""
    return max(3.0 if kind == "fnirs" else 0.5, 5 / sfreq)


def longest_slip(kind: str, sfreq: float) -> float:
    """The seconds of known loss, or of a clock's correction, from which a stream counts as broken."""
    return max(longest_step(kind, sfreq) / 10, 2.5 / sfreq)
