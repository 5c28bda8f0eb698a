"""``bci stream``."""

import logging
import math
import threading
from contextlib import closing, suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from bci.common import PathLike, Paths, Progress, Result, job, no_progress, read_corrections
from bci.errors import InputError
from bci.live.pipeline import Pipeline
from bci.live.run import LiveRun
from bci.live.sources import is_source
from drivers.address import scheme_of
from drivers.core.base import Chunk, Driver
from drivers.core.clock import WallClock
from drivers.core.playback import Playback
from drivers.files import read_recording
from drivers.lsl.outlet import Outlets

_log = logging.getLogger("bci")


def _announce(outlets: Outlets, name: str, wait_for_reader: bool, stop: threading.Event) -> None:
    _log.info("Serving %s. Read with --source lsl:%s", ", ".join(outlets.names), name)
    if wait_for_reader:
        _log.info("Waiting for a reader.")
        while not stop.is_set() and not outlets.wait_for_reader(0.2):
            pass


def _bridge(run: LiveRun, name: str, network: bool, wait_for_reader: bool, progress: Progress) -> Result:
    acquisition = run.acquisition
    if any(info.name == name for info, is_lsl in zip(acquisition.streams, run.claims, strict=True) if is_lsl):
        raise InputError(f"There would be two LSL streams named '{name}'. Give another with --name.")
    readers = [ring.reader() for ring in acquisition.rings]

    def publish(pipeline: Pipeline) -> None:
        blocks = [reader.read() for reader in readers]
        pipeline.take_reports()  # a report that voids samples has to leave before they do
        for index, block in enumerate(blocks):
            if block:
                edges = (np.flatnonzero(np.diff(block.offsets)) + 1).tolist()
                for part in map(slice, *zip(*pairwise([0, *edges, len(block.timestamps)]), strict=True)):
                    outlets.push(Chunk(index, block.samples[part], block.timestamps[part], block.offsets[part.start]))

    with closing(Outlets(acquisition.streams, name, network=network, reports=True)) as outlets:
        _announce(outlets, name, wait_for_reader, run.stop)
        _, result = run.go("Streaming", progress, lambda p: p.monitor.listeners.append(outlets.pass_on), publish)
    for stream, served in zip(result["streams"], outlets.names, strict=True):
        stream["name"] = served
    return {key: result[key] for key in ("streams", "duration", "reports", "notes")}


@job
def stream(
    file: PathLike | Driver,
    *,
    name: str | None = None,
    speed: float = 1.0,
    wait_for_reader: bool = True,
    duration: float | None = None,
    montage: Paths = (),
    unit: str | None = None,
    wait: float = 15.0,
    network: bool = False,
    stop: threading.Event | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Publish a recording, or any source of ``record``, as LSL streams: ``name``, ``name-markers`` and so on.

    A recording starts when a reader has connected, so that none of it is missed; a device starts at once.
    It ends with the source, after ``duration``, or when ``stop`` is set.
    """
    run = LiveRun(None, duration, speed, stop)
    scheme = scheme_of(file) if isinstance(file, str) and is_source(file) and not Path(file).is_file() else ""
    if isinstance(file, Driver) or scheme not in ("", "file"):
        source = file if isinstance(file, Driver) else str(file)
        with run.connect(source, montage, unit, wait=wait, network=network) as acquisition:
            own = f"{acquisition.streams[0].name}{'-bridged' if scheme == 'lsl' else ''}"
            default = scheme if scheme not in ("", "lsl", "boxy") else own
            return _bridge(run, default if name is None else name, network, wait_for_reader and run.can_wait, progress)
    path = str(file).partition(":")[2] if scheme else str(file)
    recording = read_recording(path, read_corrections(montage, unit))
    playback = Playback(recording, WallClock(speed))
    name = Path(path).stem if name is None else name
    counts = [0] * len(playback.streams)
    with closing(Outlets(playback.streams, name, network=network)) as outlets, suppress(EOFError):
        _announce(outlets, name, wait_for_reader, run.stop)
        while not run.stop.is_set() and playback.elapsed < (duration or math.inf):
            for chunk in playback.read(0.2):
                outlets.push(chunk)
                counts[chunk.stream] += len(chunk.stamps)
            progress("Streaming", playback.elapsed, min(playback.duration, duration or math.inf))
    served = [{"name": served, "n_samples": count} for served, count in zip(outlets.names, counts, strict=True)]
    return {"streams": served, "duration": playback.elapsed, "reports": [], "notes": recording.notes}
