"""From markers to the trials that they start."""

from bisect import insort
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from bci.engine.revisions import CURRENT, TimingRules
from decoders.model import REST
from drivers.channels.labels import marker_key
from drivers.core.recording import Stream
from drivers.core.stream import StreamInfo, is_trigger_stream

SAME_CUE_SECONDS = 0.05  # a cue that is repeated this soon, on any stream, starts one trial


class _Original(NamedTuple):
    """A marker that was no copy."""

    time: float
    label: str
    stream: int
    senders: set[int]  # the streams that have sent it by now


class MarkerCopies:
    """A filter for markers that another stream has already given. Each marker excuses one copy per stream.

    The same marker within ``repeat_seconds`` is a copy even on the same stream.
    """

    def __init__(
        self, streams: Mapping[int, StreamInfo], rules: TimingRules = CURRENT, repeat_seconds: float = 0.0
    ) -> None:
        self._copy_seconds = {
            index: rules.trigger_copy_seconds if is_trigger_stream(info) else rules.copy_seconds
            for index, info in streams.items()
        }
        self._repeat_seconds = repeat_seconds
        self._originals: deque[_Original] = deque(maxlen=64)

    def is_new(self, time: float, label: str, stream: int) -> bool:
        """Whether this marker is an event of its own. Each marker is to be passed once, in order of time."""
        alike = [original for original in self._originals if original.label == label]
        for original in alike:
            copy_seconds = max(self._copy_seconds[original.stream], self._copy_seconds[stream])
            if stream not in original.senders and abs(time - original.time) < copy_seconds:
                original.senders.add(stream)
                return False
        if any(abs(time - original.time) < self._repeat_seconds for original in alike):
            return False
        self._originals.append(_Original(time, label, stream, {stream}))
        return True


def distinct_markers(streams: Sequence[Stream]) -> list[tuple[float, str]]:
    """The time and label of a recording's markers, in order, without those that another stream has just sent."""
    markers = []
    for index, stream in enumerate(streams):
        if stream.info.kind == "markers":
            for label, time in zip(stream.samples[:, 0].tolist(), stream.timestamps.tolist(), strict=True):
                markers.append((time, label, index))
    copies = MarkerCopies({index: stream.info for index, stream in enumerate(streams)})
    return [(time, label) for time, label, index in sorted(markers) if copies.is_new(time, label, index)]


class CueQueue:
    """A queue that holds each cue until its time has come, and lets it out once.

    ``markers`` gives the class that each marker starts a trial of. With ``rest_after``, a trial of rest follows each.
    """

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
        """Take markers of one stream. Those that start no trial are dropped."""
        for label, time in zip(labels, times, strict=True):
            name = self._classes.get(marker_key(label))
            if name is None:
                continue
            insort(self.waiting, (time, name, stream))
            if self._rest_after is not None:
                insort(self.waiting, (time + self._rest_after, REST, stream))

    def due(self, time: float) -> list[tuple[float, str]]:
        """The onset and class of the cues up to ``time`` that have not been given yet."""
        cues = []
        while self.waiting and self.waiting[0][0] <= time:
            onset, name, stream = self.waiting.pop(0)
            if self._copies.is_new(onset, name, stream):
                cues.append((onset, name))
        return cues
