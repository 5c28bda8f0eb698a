"""``bci stream``."""

import threading
from pathlib import Path

from bci.common import PathLike, Paths, Progress, job, no_progress, read_corrections
from bci.live.output.messages import logging_in_background
from bci.live.run import LiveRun
from bci.live.serving import Server
from bci.live.sources import is_source
from bci.options.shared import SPEED, WAIT
from bci.results import StreamResult
from drivers.address import scheme_of
from drivers.core.base import Driver
from drivers.files import read_recording


def _scheme_of(file: PathLike | Driver) -> str:
    """The scheme of a source string. A driver, or the name of a file, has none."""
    if isinstance(file, str) and is_source(file) and not Path(file).is_file():
        return scheme_of(file)
    return ""


def _default_name(scheme: str, first_stream: str) -> str:
    """The name under which a live source is published: its device's, or else its first stream's."""
    if scheme == "lsl":
        return f"{first_stream}-bridged"
    if scheme in ("", "boxy"):
        return first_stream
    return scheme


@job
@logging_in_background
def stream(
    file: PathLike | Driver,
    *,
    name: str | None = None,
    speed: float = SPEED.default,
    wait_for_reader: bool = True,
    duration: float | None = None,
    montage: Paths = (),
    unit: str | None = None,
    wait: float = WAIT.default,
    network: bool = False,
    stop: threading.Event | None = None,
    progress: Progress = no_progress,
) -> StreamResult:
    """Publish a recording, or any source of ``record``, as LSL streams: ``name``, ``name-markers`` and so on.

    A recording starts when a reader has connected, so that none of it is missed; a device starts at once.
    It ends with the source, after ``duration``, or when ``stop`` is set.
    """
    run = LiveRun(None, duration, speed, stop)
    server = Server(network=network, wait_for_reader=wait_for_reader, stop=run.stop, progress=progress)
    scheme = _scheme_of(file)
    if isinstance(file, Driver) or scheme not in ("", "file"):
        source = file if isinstance(file, Driver) else str(file)
        with run.connect(source, montage, unit, wait=wait, network=network) as acquisition:
            if name is None:
                name = _default_name(scheme, acquisition.streams[0].name)
            return server.bridge(run, name)
    path = str(file).partition(":")[2] if scheme else str(file)
    recording = read_recording(path, read_corrections(montage, unit))
    if name is None:
        name = Path(path).stem
    return server.play(recording, name, speed, duration)
