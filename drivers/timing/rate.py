"""Measuring the rate that a stream really has."""

import numpy as np

from drivers.core.lazy_rows import blocks
from drivers.core.stream_kinds import SIGNAL_KINDS
from drivers.timing.limits import longest_step

_TOLERANCE = 0.02  # relative to the declared rate
_STRETCH_SECONDS = 20


def _elapsed(timestamps: np.ndarray, sfreq: float) -> np.ndarray:
    """The seconds from the first sample to each later one, with the dropouts cut out."""
    dropout_seconds = max(longest_step(kind, sfreq) for kind in SIGNAL_KINDS)  # too long for any kind of signal
    steps = np.diff(timestamps)
    return np.cumsum(steps[np.abs(steps) < dropout_seconds])


def _period(elapsed: np.ndarray) -> float:
    """The seconds per sample, from a fitted line, so that timestamps that come in bursts average out."""
    return float(np.polyfit(np.arange(len(elapsed)), elapsed - elapsed[0], 1)[0])


def measured_rate(timestamps: np.ndarray, sfreq: float, least_seconds: float) -> float | None:
    """The rate in Hz, outside dropouts, of a stream that declares ``sfreq``; None if there is too little of it."""
    elapsed = _elapsed(timestamps, sfreq)
    if len(elapsed) < 10 or elapsed[-1] < least_seconds:
        return None
    period = _period(elapsed)
    if period <= 0:
        return None
    return 1 / period


def rate_if_misdeclared(timestamps: np.ndarray, sfreq: float) -> float | None:
    """The rate in Hz that a stream of 30 s or more really had outside dropouts, if that is not the declared one.

    Most stretches of 20 s have to disagree with the declaration, so that a short dropout does not count.
    """
    n_steps = 0
    seconds = 0.0
    for block in blocks(len(timestamps)):
        elapsed = _elapsed(timestamps[block.start : block.stop + 1], sfreq)
        if len(elapsed):
            n_steps += len(elapsed)
            seconds += float(elapsed[-1])
    if n_steps < 30 or seconds < 30:
        return None
    n_stretches = min(int(seconds // _STRETCH_SECONDS), n_steps // 10)
    disagrees = []
    for stretch in np.array_split(timestamps, n_stretches):
        elapsed = _elapsed(stretch, sfreq)
        if len(elapsed) > 1:
            disagrees.append(abs(_period(elapsed) * sfreq - 1) > _TOLERANCE)
    if 2 * sum(disagrees) > len(disagrees):
        return n_steps / seconds
    return None
