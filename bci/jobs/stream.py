"""``bci stream``."""

import logging
import threading
from contextlib import closing, suppress
from pathlib import Path

from bci.jobs.common import PathLike, Paths, Progress, Result, check_speed, job, no_progress, read_montages
from drivers.clock import WallClock
from drivers.files import read_recording
from drivers.lsl.outlet import Outlets
from drivers.playback import Playback

_log = logging.getLogger("bci")


@job
def stream(
    file: PathLike,
    *,
    name: str | None = None,
    speed: float = 1.0,
    wait_for_reader: bool = True,
    montage: Paths = (),
    network: bool = False,
    stop: threading.Event | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Serve a recording once as LSL streams: ``name`` (by default the file's), ``name-markers`` and so on.

    It starts when a reader has connected, so that none of it is missed, and ends early if ``stop`` is set.
    """
    check_speed(speed)
    stop = stop or threading.Event()
    recording = read_recording(str(file), read_montages(montage))
    playback = Playback(recording, WallClock(speed))
    name = Path(file).stem if name is None else name
    counts = [0] * len(playback.streams)
    with closing(Outlets(playback.streams, name, network=network)) as outlets, suppress(EOFError):
        _log.info("Serving %s. Read with --source lsl:%s", ", ".join(outlets.names), name)
        if wait_for_reader:
            _log.info("Waiting for a reader.")
            while not stop.is_set() and not outlets.wait_for_reader(0.2):
                pass
        while not stop.is_set():
            for chunk in playback.read(0.2):
                outlets.push(chunk)
                counts[chunk.stream] += len(chunk.stamps)
            progress("Streaming", playback.elapsed, playback.duration)
    served = [{"name": served, "n_samples": count} for served, count in zip(outlets.names, counts, strict=True)]
    return {"streams": served, "duration": playback.elapsed, "notes": recording.notes}
