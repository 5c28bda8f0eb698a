"""From the levels of a trigger input to markers."""

import numpy as np

from drivers.core.base import text_samples

_ALL_LINES = 0xFFFF


class TriggerLine:
    """An event is a change to a non-zero code, so a held code is one event however it is cut into chunks."""

    def __init__(self, mask: int | None = None, *, pulled_up: bool = False) -> None:
        """``pulled_up``: unconnected lines read 1. Without a ``mask``, those never seen low are then ignored."""
        self._mask = -1 if mask is None else mask
        self._idle = _ALL_LINES if pulled_up and mask is None else 0
        if self._idle:
            self._mask = _ALL_LINES
        self._last = 0

    def __call__(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The markers (n_events, 1) in the next ``levels`` (n_samples,), and the index of each."""
        known = np.flatnonzero(np.abs(levels) < 2**53)  # a NaN neither ends a code nor starts one
        codes = np.rint(levels[known]).astype(np.int64) & self._mask
        if self._idle and len(codes):
            idle = np.bitwise_and.accumulate(codes) & self._idle
            codes, self._idle = codes & ~idle, int(idle[-1])
        at = np.flatnonzero((codes != np.concatenate(([self._last], codes[:-1]))) & (codes != 0))
        self._last = int(codes[-1]) if len(codes) else self._last
        return text_samples([str(code) for code in codes[at].tolist()]), known[at]
