"""The operator's dropping of channels, which takes effect at a known sample so that a replay can repeat it."""

from collections import deque
from collections.abc import Collection

import numpy as np

from decoders.core.hops import GuardedExtractor, Hops, join_hops


class DropSchedule:
    """The changes to a branch's dropped channels that its stream has not reached yet."""

    def __init__(self, extractor: GuardedExtractor) -> None:
        self._extractor = extractor
        self.waiting: deque[tuple[int, Collection[str]]] = deque()  # the samples before each change, and its names

    def add(self, names: Collection[str], start: int, n_given: int) -> None:
        """Drop ``names`` once ``start`` samples have been given. So far, ``n_given`` have."""
        if start <= n_given and not self.waiting:
            self._extractor.drop(names)
        else:
            self.waiting.append((start, names))

    def process(self, samples: np.ndarray, timestamps: np.ndarray, n_before: int) -> Hops:
        """The hops of samples that follow ``n_before`` others, with each change made where it is due."""
        parts = []
        first = 0
        while self.waiting and self.waiting[0][0] < n_before + len(timestamps):
            start, names = self.waiting.popleft()
            stop = max(start - n_before, first)
            parts.append(self._extractor.process(samples[first:stop], timestamps[first:stop]))
            self._extractor.drop(names)
            first = stop
        parts.append(self._extractor.process(samples[first:], timestamps[first:]))
        return join_hops(parts)
