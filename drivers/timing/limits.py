"""How long a hole in a stream may be."""

from drivers.core.stream_kinds import timing_of


def longest_step(kind: str, sfreq: float) -> float:
    """The step between stamps beyond which samples are missing. The decoders' kernels draw the same line."""
    return max(timing_of(kind).gap_seconds, 5 / sfreq)


def longest_slip(kind: str, sfreq: float) -> float:
    """The seconds of known loss, or of a clock's correction, from which a stream counts as broken."""
    return max(longest_step(kind, sfreq) / 10, 2.5 / sfreq)
