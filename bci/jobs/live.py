"""``bci record`` and ``bci decode``."""

import logging
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bci.decision import Decision
from bci.engine import Engine
from bci.errors import InputError
from bci.inputs import choose_inputs
from bci.jobs.common import (
    PathLike,
    Paths,
    Progress,
    Result,
    as_names,
    as_paths,
    check_speed,
    job,
    no_progress,
    read_montages,
)
from bci.pipeline import Pipeline
from bci.scoring import doubts, summarise
from bci.sources import open_sources, subscribe
from decoders.model_file import load_model
from drivers.acquisition import Acquisition
from drivers.base import Chunk, Driver, text_samples
from drivers.clock import WallClock
from drivers.lsl.outlet import Outlets
from drivers.stream import text_stream
from drivers.xdf.writer import check_new

Sources = str | Driver | Sequence[str | Driver]

_log = logging.getLogger("bci")
_LONGEST_WAIT = 0.1  # seconds without samples after which the watchdog and `stop` are looked at


class _Run:
    """What recording and decoding have in common."""

    def __init__(
        self, path: PathLike | None, duration: float | None, speed: float, stop: threading.Event | None
    ) -> None:
        check_speed(speed)
        if duration is not None and not duration > 0:
            raise InputError(f"--duration must be above 0 s, got {duration:g}.")
        self._path = None if path is None else Path(path)
        if self._path:
            check_new(self._path)
        self._duration = duration
        self._stop = stop or threading.Event()
        self._clock = WallClock(speed)
        self._settings: dict[str, Any] = {"duration": duration, "speed": speed}
        self.notes: list[str] = []

    @contextmanager
    def connect(self, sources: Sources, montage: Paths, wait: float, network: bool) -> Iterator[Acquisition]:
        specs = [sources] if isinstance(sources, str | Driver) else list(sources)
        self._settings["sources"] = [spec if isinstance(spec, str) else type(spec).__name__ for spec in specs]
        self._settings["montage"] = [path.name for path in as_paths(montage)]
        self._drivers = open_sources(
            specs,
            self._clock,
            read_montages(montage),
            self.notes,
            wait=wait,
            network=network,
            stop=self._stop,
        )
        with closing(Acquisition(self._drivers)) as acquisition:
            yield acquisition

    def go(
        self,
        acquisition: Acquisition,
        progress: Progress,
        engine: Engine | None = None,
        listeners: Sequence[Callable[[Decision], None]] = (),
    ) -> tuple[Pipeline, Result]:
        subscribe(self._drivers)
        task = "Decoding" if engine else "Recording"
        with closing(Pipeline(acquisition, self._clock, self._path, self._settings)) as pipeline:
            if engine:
                pipeline.attach(engine, listeners)
            _log.info("%s %s. Ctrl-C stops.", task, ", ".join(info.name for info in acquisition.streams))
            start = self._clock.now()
            acquisition.start()
            elapsed = shown = 0.0
            while elapsed < (self._duration or math.inf) and not (self._stop.is_set() or acquisition.ended):
                acquisition.wait(_LONGEST_WAIT)
                pipeline.step()
                if (elapsed := self._clock.now() - start) - shown > 0.25:
                    progress(task, shown := elapsed, self._duration)
        counts = [(info, ring.n_written) for info, ring in zip(acquisition.streams, acquisition.rings, strict=True)]
        self.notes += [f"Stream '{info.name}' sent no samples." for info, count in counts if info.sfreq and not count]
        if n_lost := pipeline.recorder.n_lost if pipeline.recorder else 0:
            self.notes.append(f"The disk fell behind, and {n_lost} samples are missing from the recording.")
        return pipeline, {
            "recording": None if self._path is None else str(self._path),
            "duration": elapsed,
            "streams": [{"name": info.name, "kind": info.kind, "n_samples": count} for info, count in counts],
            "n_lost": n_lost,
            "notes": self.notes,
        }


@job
def record(
    sources: Sources,
    output: PathLike,
    *,
    duration: float | None = None,
    montage: Paths = (),
    speed: float = 1.0,
    wait: float = 15.0,
    network: bool = False,
    stop: threading.Event | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Record to a new XDF file until ``duration`` has passed, ``stop`` is set or the sources end.

    A source is ``"lsl:NAME"``, ``"file:PATH"``, ``"sim"`` or a ``drivers.Driver``.
    """
    run = _Run(output, duration, speed, stop)
    with run.connect(sources, montage, wait, network) as acquisition:
        return run.go(acquisition, progress)[1]


@job
def decode(
    model: PathLike,
    sources: Sources,
    *,
    on_decision: Callable[[Decision], None] | None = None,
    record: PathLike | None = None,
    publish: str | None = None,
    duration: float | None = None,
    modality: str | None = None,
    streams: str | Sequence[str] = (),
    montage: Paths = (),
    speed: float = 1.0,
    wait: float = 15.0,
    network: bool = False,
    stop: threading.Event | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Decode live sources, which are those of ``record``, and score the trials that their markers start.

    ``on_decision`` is called on the caller's thread, and the next decision waits for it to return.
    """
    run = _Run(record, duration, speed, stop)
    decoder = load_model(Path(model))
    with run.connect(sources, montage, wait, network) as acquisition, ExitStack() as stack:
        infos = acquisition.streams
        inputs = choose_inputs(decoder, infos, modality, as_names(streams), "the sources", run.notes)
        engine = Engine(decoder, infos, inputs)
        for warning in doubts(decoder):
            _log.warning(warning)
        if "markers" not in inputs:
            _log.info("There is no marker stream, so windows are decoded one by one and no trial is scored.")
        listeners = [on_decision] if on_decision else []
        if publish is not None:
            outlets = stack.enter_context(closing(Outlets([text_stream(publish, "aux")], publish, network=network)))
            listeners.insert(0, lambda d: outlets.push(Chunk(0, text_samples([d.to_json()]), np.array([d.time]))))
        pipeline, result = run.go(acquisition, progress, engine, listeners)
    scores = summarise(pipeline.finals, decoder.classes, engine.modalities)
    return scores | {"n_decisions": pipeline.n_decisions} | result
