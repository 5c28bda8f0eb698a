"""From markers to the trials that they start."""

from bisect import insort
from collections import deque
from collections.abc import Iterable, Mapping

from decoders.model import REST
from drivers.labels import marker_key

SAME_CUE_SECONDS = 0.05  # a marker sent on two streams is one cue


class Cues:
    """Holds each cue until its time has come, and lets it out once."""

    def __init__(self, markers: Mapping[str, str], rest_after: float | None) -> None:
        self._classes = {marker_key(label): name for label, name in markers.items()}
        self._rest_after = rest_after
        self._given: deque[tuple[float, str]] = deque(maxlen=64)
        self.waiting: list[tuple[float, str]] = []  # sorted, so the order of arrival does not matter

    def add(self, labels: Iterable[str], times: Iterable[float]) -> None:
        for label, time in zip(labels, times, strict=True):
            if (name := self._classes.get(marker_key(label))) is not None:
                insort(self.waiting, (time, name))
                if self._rest_after is not None:
                    insort(self.waiting, (time + self._rest_after, REST))

    def due(self, time: float) -> list[tuple[float, str]]:
        """Onset and class of the cues up to ``time`` that have not been given yet."""
        cues = []
        while self.waiting and self.waiting[0][0] <= time:
            onset, name = cue = self.waiting.pop(0)
            if not any(name == other and abs(onset - then) < SAME_CUE_SECONDS for then, other in self._given):
                self._given.append(cue)
                cues.append(cue)
        return cues
