"""Publishing live sources, or a recording, as LSL streams."""

import logging
import math
import threading
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from bci.common import Progress
from bci.errors import InputError
from bci.live.pipeline import Pipeline
from bci.live.run import LiveRun
from bci.results import StreamResult
from bci.spelling import option
from drivers.core.base import Chunk
from drivers.core.clock import WallClock
from drivers.core.playback import Playback
from drivers.core.recording import Recording
from drivers.lsl.outlet import Outlets

_log = logging.getLogger("bci")
_LONGEST_WAIT = 0.2  # seconds, after which `stop` is looked at


@dataclass(frozen=True, kw_only=True)
class Server:
    """Publishes streams over LSL until their source ends or ``stop`` is set."""

    network: bool
    wait_for_reader: bool  # before starting a source that can wait
    stop: threading.Event
    progress: Progress

    def _announce(self, outlets: Outlets, name: str, *, can_wait: bool) -> None:
        _log.info("Serving %s. Read with %s", ", ".join(outlets.names), option("sources", f"lsl:{name}"))
        if self.wait_for_reader and can_wait:
            _log.info("Waiting for a reader.")
            while not self.stop.is_set() and not outlets.wait_for_reader(_LONGEST_WAIT):
                pass

    def bridge(self, run: LiveRun, name: str) -> StreamResult:
        """Publish the sources that ``run`` is connected to, with their fault reports."""
        acquisition = run.acquisition
        for info, is_lsl in zip(acquisition.streams, run.is_rate_measurable, strict=True):
            if is_lsl and info.name == name:
                raise InputError(f"There would be two LSL streams named '{name}'. Give another with {option('name')}.")
        readers = [ring.reader() for ring in acquisition.rings]

        def pass_reports_on(pipeline: Pipeline) -> None:
            pipeline.monitor.listeners.append(outlets.pass_on)

        def publish(pipeline: Pipeline) -> None:
            blocks = [reader.read() for reader in readers]
            pipeline.take_reports()  # a report that voids samples has to leave before they do
            for index, block in enumerate(blocks):
                if not block:
                    continue
                # A chunk has one clock offset, so a block is cut wherever that changes.
                changes = (np.flatnonzero(np.diff(block.offsets)) + 1).tolist()
                for start, end in pairwise([0, *changes, len(block.timestamps)]):
                    part = slice(start, end)
                    outlets.push(Chunk(index, block.samples[part], block.timestamps[part], block.offsets[start]))

        with closing(Outlets(acquisition.streams, name, network=self.network, reports=True)) as outlets:
            self._announce(outlets, name, can_wait=run.can_wait)
            _, result = run.go("Streaming", self.progress, pass_reports_on, publish)
        for stream, served_as in zip(result["streams"], outlets.names, strict=True):
            stream["name"] = served_as
        return {
            "streams": result["streams"],
            "duration": result["duration"],
            "reports": result["reports"],
            "notes": result["notes"],
        }

    def play(self, recording: Recording, name: str, speed: float, duration: float | None) -> StreamResult:
        """Publish a recording once, at ``speed`` times its pace, for at most ``duration`` of its own seconds."""
        playback = Playback(recording, WallClock(speed))
        end = duration or math.inf
        n_samples = [0] * len(playback.streams)
        with closing(Outlets(playback.streams, name, network=self.network)) as outlets, suppress(EOFError):
            self._announce(outlets, name, can_wait=True)
            while not self.stop.is_set() and playback.elapsed < end:
                for chunk in playback.read(_LONGEST_WAIT):
                    outlets.push(chunk)
                    n_samples[chunk.stream] += len(chunk.stamps)
                self.progress("Streaming", playback.elapsed, min(playback.duration, end))
        return {
            "streams": [
                {"name": served_as, "n_samples": count}
                for served_as, count in zip(outlets.names, n_samples, strict=True)
            ],
            "duration": playback.elapsed,
            "reports": [],
            "notes": recording.notes,
        }
