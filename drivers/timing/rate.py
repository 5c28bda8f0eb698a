"""Measuring the rate that a stream really has."""

import numpy as np

from drivers.core.lazy_rows import blocks
from drivers.timing.limits import longest_step

_TOLERANCE = 0.02


def _elapsed(timestamps: np.ndarray, sfreq: float) -> np.ndarray:
    """The time of each sample with the dropouts cut out."""
    steps = np.diff(timestamps)
    return np.cumsum(steps[np.abs(steps) < longest_step("fnirs", sfreq)])


def _period(elapsed: np.ndarray) -> float:
    """From a fitted line, so that stamps in bursts average out."""
    return float(np.polyfit(np.arange(len(elapsed)), elapsed - elapsed[0], 1)[0])


def measured_rate(timestamps: np.ndarray, sfreq: float, least_seconds: float) -> float | None:
    """The rate outside dropouts of a stream that declares ``sfreq``, or None if there is too little of it."""
    elapsed = _elapsed(timestamps, sfreq)
    if len(elapsed) < 10 or elapsed[-1] < least_seconds or (period := _period(elapsed)) <= 0:
        return None
    return 1 / period


def other_rate(timestamps: np.ndarray, sfreq: float) -> float | None:
    """The rate that a stream of 30 s or more really had outside dropouts, if that is not the declared one.

    Most stretches of 20 s have to disagree with the declaration, so that a short dropout does not count.
    """
    n_steps, seconds = 0, 0.0
    for block in blocks(len(timestamps)):
        if len(elapsed := _elapsed(timestamps[block.start : block.stop + 1], sfreq)):
            n_steps, seconds = n_steps + len(elapsed), seconds + float(elapsed[-1])
    if n_steps < 30 or seconds < 30:
        return None
    parts = (_elapsed(part, sfreq) for part in np.array_split(timestamps, min(int(seconds // 20), n_steps // 10)))
    wrong = [abs(_period(part) * sfreq - 1) > _TOLERANCE for part in parts if len(part) > 1]
    return n_steps / seconds if 2 * sum(wrong) > len(wrong) else None
