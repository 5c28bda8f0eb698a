"""A recording played as if a device were sending it."""

import numpy as np

from drivers.core.base import Chunk, PacedDriver
from drivers.core.clock import Clock
from drivers.core.errors import SourceError
from drivers.core.recording import Recording, Stream


def _is_session_output(stream: Stream) -> bool:
    """Whether a stream holds the decisions or the log of the session that made the recording."""
    return stream.info.kind == "aux" and stream.info.dtype == "object"


class Playback(PacedDriver):
    """A driver that plays a recording.

    Timestamps keep the recording's spacing at any clock speed, so cues stay where they were. ``duration`` and
    ``elapsed`` are in the recording's seconds.
    """

    def __init__(self, recording: Recording, clock: Clock) -> None:
        super().__init__(clock)
        inputs = [stream for stream in recording.streams if not _is_session_output(stream)]
        self._streams = [stream for stream in inputs if len(stream.timestamps)]
        if not self._streams:
            raise SourceError(f"'{recording.path}' holds no samples. Choose another recording.")
        self.streams = [stream.info for stream in self._streams]
        sampled = [stream for stream in self._streams if stream.info.sfreq] or self._streams
        self._origin = min(stream.timestamps[0] for stream in sampled)
        # Per stream, the seconds after the start at which each sample is delivered.
        self._due_times = [np.fmax.accumulate(stream.timestamps) - self._origin for stream in self._streams]
        self._n_sent = [0] * len(self._streams)
        self.duration = float(max(times[-1] for times in self._due_times))
        self.elapsed = 0.0

    def _release(self, start: float, elapsed: float) -> list[Chunk]:
        if all(n_sent == len(times) for n_sent, times in zip(self._n_sent, self._due_times, strict=True)):
            raise EOFError
        self.elapsed = min(elapsed, self.duration)
        chunks = []
        for index, stream in enumerate(self._streams):
            first = self._n_sent[index]
            stop = int(np.searchsorted(self._due_times[index], elapsed, "right"))
            if stop > first:
                if any(first <= sample < stop for sample in stream.breaks):
                    self.report("break", f"The recording's '{stream.info.name}' has a break here.", breaks=True)
                timestamps = stream.timestamps[first:stop] - self._origin + start
                chunks.append(Chunk(index, stream.samples[first:stop], timestamps))
                self._n_sent[index] = stop
        return chunks
