"""A recording played as if a device were sending it."""

import numpy as np

from drivers.core.base import Chunk, PacedDriver
from drivers.core.clock import Clock
from drivers.core.errors import SourceError
from drivers.core.recording import Recording


class Playback(PacedDriver):
    """Stamps keep the recording's spacing at any clock speed, so cues stay where they were."""

    def __init__(self, recording: Recording, clock: Clock) -> None:
        super().__init__(clock)
        # The decisions and log of the session that made the recording are no input.
        played = [s for s in recording.streams if not (s.info.kind == "aux" and s.info.dtype == "object")]
        self._streams = [stream for stream in played if len(stream.timestamps)]
        if not self._streams:
            raise SourceError(f"'{recording.path}' holds no samples. Choose another recording.")
        self.streams = [stream.info for stream in self._streams]
        sampled = [stream for stream in self._streams if stream.info.sfreq] or self._streams
        self._origin = min(stream.timestamps[0] for stream in sampled)
        self._due = [np.fmax.accumulate(stream.timestamps) - self._origin for stream in self._streams]
        self._sent = [0] * len(self._streams)
        self.duration = float(max(due[-1] for due in self._due))
        self.elapsed = 0.0

    def _release(self, start: float, elapsed: float) -> list[Chunk]:
        if all(sent == len(due) for sent, due in zip(self._sent, self._due, strict=True)):
            raise EOFError
        self.elapsed = min(elapsed, self.duration)
        chunks = []
        for index, stream in enumerate(self._streams):
            part = slice(self._sent[index], int(np.searchsorted(self._due[index], elapsed, "right")))
            if part.stop > part.start:
                if any(part.start <= at < part.stop for at in stream.breaks):
                    self.report("break", f"The recording's '{stream.info.name}' has a break here.", breaks=True)
                chunks.append(Chunk(index, stream.samples[part], stream.timestamps[part] - self._origin + start))
                self._sent[index] = part.stop
        return chunks
