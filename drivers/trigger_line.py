"""Turning the levels of a trigger input into markers."""

import numpy as np

from drivers.core.base import text_samples

_ALL_LINES = 0xFFFF
_EXACT_INTEGER_LIMIT = 2**53  # of a float64


class TriggerLine:
    """Finds the events in a sampled trigger input, one chunk after another.

    An event is a change to a non-zero code, so a held code is one event however it is cut into chunks. ``mask`` has a
    bit for each line that is wired. ``pulled_up`` says that unconnected lines read 1: without a ``mask``, lines that
    have never been low are then ignored.
    """

    def __init__(self, mask: int | None = None, *, pulled_up: bool = False) -> None:
        self._never_low = 0  # a bit for each line that is still taken to be unconnected
        if mask is not None:
            self._mask = mask
        elif pulled_up:
            self._mask = _ALL_LINES
            self._never_low = _ALL_LINES
        else:
            self._mask = -1  # keeps every bit
        self._last_code = 0

    def __call__(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the markers (n_events, 1) in the next ``levels`` (n_samples,), and the sample index of each."""
        valid = np.flatnonzero(np.abs(levels) < _EXACT_INTEGER_LIMIT)  # a NaN neither ends a code nor starts one
        codes = np.rint(levels[valid]).astype(np.int64) & self._mask
        if self._never_low and len(codes):
            never_low = np.bitwise_and.accumulate(codes) & self._never_low
            codes = codes & ~never_low
            self._never_low = int(never_low[-1])
        previous_codes = np.concatenate(([self._last_code], codes[:-1]))
        onsets = np.flatnonzero((codes != previous_codes) & (codes != 0))
        if len(codes):
            self._last_code = int(codes[-1])
        markers = text_samples([str(code) for code in codes[onsets].tolist()])
        return markers, valid[onsets]
