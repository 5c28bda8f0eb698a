"""The limits beyond which a gap in a stream counts as lost samples, or as a break."""

from drivers.core.stream_kinds import timing_of


def longest_step(kind: str, sfreq: float) -> float:
    """The seconds between two timestamps beyond which samples are missing. The decoders' kernels use the same limit."""
    return max(timing_of(kind).gap_seconds, 5 / sfreq)


def longest_slip(kind: str, sfreq: float) -> float:
    """The seconds of known loss, or of a clock's correction, beyond which a stream has a break."""
    return max(longest_step(kind, sfreq) / 10, 2.5 / sfreq)
