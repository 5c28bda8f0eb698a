"""Lost samples, from a channel that counts them."""

import numpy as np

from drivers.core.base import Reporter
from drivers.core.stream import StreamInfo
from drivers.timing.limits import longest_slip

_LONGEST_LOSS = 600.0  # seconds; a counter that moves further has started afresh


class SampleCounter:
    """A counter that steps back has wrapped or restarted; what was lost there is known only if ``wrap`` is."""

    def __init__(self, driver: Reporter, info: StreamInfo, wrap: int | None = None) -> None:
        self._driver, self._info, self._wrap = driver, info, wrap
        self._last: float | None = None

    def __call__(self, counts: np.ndarray) -> list[tuple[int, int]]:
        """Report the holes in the next ``counts`` (n_samples,), and give the index after each with its size."""
        if not len(counts):
            return []
        values = counts.astype(np.float64)
        with np.errstate(invalid="ignore"):
            steps = np.diff(values, prepend=values[0] - 1 if self._last is None else self._last)
            missing = (steps % self._wrap if self._wrap else steps) - 1
        self._last = float(values[-1])
        if counts.dtype == np.float32:
            missing[values > 2**24] = 0  # beyond this a float32 cannot count by ones
        at = np.flatnonzero((missing >= 1) & (missing < _LONGEST_LOSS * self._info.sfreq))
        holes = list(zip(at.tolist(), missing[at].astype(int).tolist(), strict=True))
        if holes:
            count, info = sum(size for _, size in holes), self._info
            breaks = count / info.sfreq > longest_slip(info.kind, info.sfreq)
            self._driver.report("lost-samples", f"'{info.name}' lost {count} samples.", breaks=breaks, count=count)
        return holes
