"""From markers to the trials that they start."""

from bisect import insort
from collections import deque
from collections.abc import Iterable, Mapping, Sequence

from bci.engine.revisions import CURRENT, TimingRules
from decoders.model import REST
from drivers.channels.labels import marker_key
from drivers.core.recording import Stream
from drivers.core.stream import StreamInfo, is_trigger_stream

SAME_CUE_SECONDS = 0.05  # a cue that is repeated this soon, on any stream, starts one trial


class MarkerCopies:
    """Recognises a marker that another stream has already given. Each one excuses one copy per stream."""

    def __init__(
        self, streams: Mapping[int, StreamInfo], rules: TimingRules = CURRENT, repeat_seconds: float = 0.0
    ) -> None:
        self._reach = {
            index: rules.trigger_copy_seconds if is_trigger_stream(info) else rules.copy_seconds
            for index, info in streams.items()
        }
        self._repeat_seconds = repeat_seconds
        self._originals: deque[tuple[float, str, int, set[int]]] = deque(maxlen=64)

    def is_new(self, time: float, label: str, stream: int) -> bool:
        alike = [
            (abs(time - then), first, senders) for then, other, first, senders in self._originals if other == label
        ]
        for apart, first, senders in alike:
            if stream not in senders and apart < max(self._reach[first], self._reach[stream]):
                senders.add(stream)
                return False
        if any(apart < self._repeat_seconds for apart, _, _ in alike):
            return False
        self._originals.append((time, label, stream, {stream}))
        return True


def distinct_markers(streams: Sequence[Stream]) -> list[tuple[float, str]]:
    """Time and label of a recording's markers, in order. One that another stream has just sent is the same event."""
    marks = sorted(
        (time, label, index)
        for index, stream in enumerate(streams)
        if stream.info.kind == "markers"
        for label, time in zip(stream.samples[:, 0].tolist(), stream.timestamps.tolist(), strict=True)
    )
    copies = MarkerCopies({index: stream.info for index, stream in enumerate(streams)})
    return [(time, label) for time, label, index in marks if copies.is_new(time, label, index)]


class CueQueue:
    """Holds each cue until its time has come, and lets it out once."""

    def __init__(
        self,
        markers: Mapping[str, str],
        rest_after: float | None,
        streams: Mapping[int, StreamInfo],
        rules: TimingRules = CURRENT,
    ) -> None:
        self._classes = {marker_key(label): name for label, name in markers.items()}
        self._rest_after = rest_after
        self._copies = MarkerCopies(streams, rules, SAME_CUE_SECONDS)
        self.waiting: list[tuple[float, str, int]] = []  # sorted, so the order of arrival does not matter

    def add(self, labels: Iterable[str], times: Iterable[float], stream: int) -> None:
        for label, time in zip(labels, times, strict=True):
            if (name := self._classes.get(marker_key(label))) is not None:
                insort(self.waiting, (time, name, stream))
                if self._rest_after is not None:
                    insort(self.waiting, (time + self._rest_after, REST, stream))

    def due(self, time: float) -> list[tuple[float, str]]:
        """Onset and class of the cues up to ``time`` that have not been given yet."""
        cues = []
        while self.waiting and self.waiting[0][0] <= time:
            onset, name, stream = self.waiting.pop(0)
            if self._copies.is_new(onset, name, stream):
                cues.append((onset, name))
        return cues
