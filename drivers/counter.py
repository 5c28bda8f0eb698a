"""Detecting lost samples from a device's counter channel."""

import numpy as np

from drivers.core.base import Reporter
from drivers.core.stream import StreamInfo
from drivers.timing.limits import longest_slip

_MAX_LOSS_SECONDS = 600.0  # a counter that jumps further has been restarted


class SampleCounter:
    """Finds the gaps in a channel that counts samples, and reports them through ``driver``.

    A counter that steps back has wrapped or restarted. A loss at that step is seen only if ``wrap`` gives the value at
    which the counter returns to 0.
    """

    def __init__(self, driver: Reporter, info: StreamInfo, wrap: int | None = None) -> None:
        self._driver = driver
        self._info = info
        self._wrap = wrap
        self._last_count: float | None = None

    def __call__(self, counts: np.ndarray) -> list[tuple[int, int]]:
        """Report the gaps in the next ``counts`` (n_samples,). Return for each the index after it, and its size."""
        if not len(counts):
            return []
        values = counts.astype(np.float64)
        previous = values[0] - 1 if self._last_count is None else self._last_count
        self._last_count = float(values[-1])
        with np.errstate(invalid="ignore"):
            steps = np.diff(values, prepend=previous)
            if self._wrap:
                steps %= self._wrap
            n_missing = steps - 1
        if counts.dtype == np.float32:
            n_missing[values > 2**24] = 0  # beyond this a float32 cannot count by ones
        indices = np.flatnonzero((n_missing >= 1) & (n_missing < _MAX_LOSS_SECONDS * self._info.sfreq))
        sizes = n_missing[indices].astype(int).tolist()
        if sizes:
            self._report_loss(sum(sizes))
        return list(zip(indices.tolist(), sizes, strict=True))

    def _report_loss(self, count: int) -> None:
        info = self._info
        breaks = count / info.sfreq > longest_slip(info.kind, info.sfreq)
        self._driver.report("lost-samples", f"'{info.name}' lost {count} samples.", breaks=breaks, count=count)
