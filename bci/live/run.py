"""What recording, decoding and bridging have in common: connecting the sources, and running until the end."""

import logging
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from bci.common import PathLike, Paths, Progress, Result, as_paths, check_speed, no_progress, read_corrections
from bci.errors import InputError
from bci.live.deadline import Deadline
from bci.live.pipeline import Pipeline
from bci.live.relay import Relay
from bci.live.sources import open_sources, plan_sources
from bci.spelling import option
from drivers.core.acquisition import Acquisition
from drivers.core.base import Driver
from drivers.core.clock import WallClock
from drivers.lsl.inlet import subscribe
from drivers.timing.timekeeper import Timekeeper
from drivers.triggers.sync_pulses import SyncPulses
from drivers.xdf.writer import check_new

Sources = str | Driver | Sequence[str | Driver]

_log = logging.getLogger("bci")
_LONGEST_WAIT = 0.1  # seconds without samples after which the watchdog and `stop` are looked at


@contextmanager
def _interrupting_later(stop: threading.Event) -> Iterator[threading.Event]:
    """Turn a script's first Ctrl-C into ``stop``, and raise it after the block, so that no sample is dropped.

    The block gets an event that only Ctrl-C sets.
    """
    interrupted = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield interrupted
        return

    def handle(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        interrupted.set()
        stop.set()

    signal.signal(signal.SIGINT, handle)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupted.is_set():
        raise KeyboardInterrupt


class LiveRun:
    """One run over live sources: ``connect`` them, and then ``go``.

    Args:
        path: The recording to make, if any.
        duration: Seconds after which it ends, if it is not stopped before.
        speed: How many times as fast as real time files and the simulator are played.
        stop: Ends the run when it is set.
    """

    def __init__(
        self, path: PathLike | None, duration: float | None, speed: float, stop: threading.Event | None
    ) -> None:
        check_speed(speed)
        if duration is not None and not duration > 0:
            raise InputError(f"{option('duration')} must be above 0 s, got {duration:g}.")
        self._path = None if path is None else Path(path)
        if self._path:
            check_new(self._path)
        self._duration = duration
        self.stop = stop or threading.Event()
        self._clock = WallClock(speed)
        self._settings: dict[str, Any] = {"duration": duration, "speed": speed}
        self._started: float | None = None
        self._elapsed = 0.0
        self.notes: list[str] = []

    @contextmanager
    def connect(
        self,
        sources: Sources,
        montage: Paths,
        unit: str | None,
        *,
        wait: float,
        network: bool,
        sync: str | None = None,
        before_devices: Callable[[], None] | None = None,
        cues: Driver | None = None,
    ) -> Iterator[Acquisition]:
        """Open the sources for the length of the block.

        ``before_devices`` does slow work first, if a source would not wait for it. ``cues`` becomes the last stream.
        """
        specs = [sources] if isinstance(sources, str | Driver) else list(sources)
        self._settings["sources"] = [spec if isinstance(spec, str) else type(spec).__name__ for spec in specs]
        self._settings |= {"montage": [path.name for path in as_paths(montage)], "unit": unit, "sync": sync}
        corrections = read_corrections(montage, unit)
        plan = plan_sources(specs, self._clock, network)
        if before_devices and plan.devices:
            before_devices()
        with ExitStack() as stack:
            our_markers: list[Driver] = []
            if sync is not None:
                our_markers.append(stack.enter_context(closing(SyncPulses(sync, network))))
            if cues:
                our_markers.append(cues)
            self._drivers, live = open_sources(
                plan, self._clock, corrections, self.notes, wait=wait, network=network, stop=self.stop
            )
            self._timekeeper = Timekeeper(live, self._clock.now)
            self.acquisition = stack.enter_context(closing(Acquisition(self._drivers, self._timekeeper, our_markers)))
            # Only an LSL stream's rate is a claim of its sender's that can be measured.
            inlets = {id(driver) for group in live[: len(plan.wanted)] for driver in group}
            self.is_rate_measurable = [
                id(driver) in inlets for driver in self._drivers + our_markers for _ in driver.streams
            ]
            self.can_wait = not live and not any(isinstance(spec, Driver) for spec in specs)
            yield self.acquisition

    def record_to(self, path: Path | None, settings: dict[str, Any]) -> None:
        """Set the recording's path and the settings that its log starts with, before ``go``."""
        self._path = path
        self._settings = settings

    @property
    def has_started(self) -> bool:
        """Whether the sources are being read."""
        return self._started is not None

    def start(self) -> None:
        """Begin to read the sources, unless that has been done."""
        if self._started is None:
            subscribe(self._drivers)
            self._started = self._clock.now()
            self.acquisition.start()

    def go(
        self,
        task: str,
        progress: Progress,
        prepare: Callable[[Pipeline], None] = lambda pipeline: None,
        step: Callable[[Pipeline], None] = lambda pipeline: None,
        after: Callable[[], None] = lambda: None,
        stop: threading.Event | None = None,
    ) -> tuple[Pipeline, Result]:
        """Run the live loop until the end, and give its pipeline and the result.

        ``prepare`` is called once at the start. In each turn of the loop, ``step`` is called before the engine gets
        what has arrived, and ``after`` once it has decided. ``progress`` and the pipeline's consumer are called on
        this thread, and another takes the loop over while they are slow.
        """
        stop = stop or self.stop
        if not self.has_started:
            subscribe(self._drivers)  # a sender that does not answer is an error before there is a file
        with (
            _interrupting_later(stop) as interrupted,
            closing(Pipeline(self.acquisition, self._clock, self._path, self._settings)) as pipeline,
        ):
            prepare(pipeline)
            _log.info("%s %s. Ctrl-C stops.", task, ", ".join(info.name for info in self.acquisition.streams))
            self.start()
            if pipeline.backlog is None and progress is no_progress:
                for _ in self._loop(pipeline, task, progress, step, after, stop):
                    continue
            else:
                relay = Relay(pipeline.backlog, progress, interrupted)
                relay.run(self._loop(pipeline, task, relay.report, step, after, stop))
        step(pipeline)
        return pipeline, self._result(pipeline)

    def _loop(
        self,
        pipeline: Pipeline,
        task: str,
        progress: Progress,
        step: Callable[[Pipeline], None],
        after: Callable[[], None],
        stop: threading.Event,
    ) -> Generator[None, None, None]:
        """The live loop, which yields wherever it may have decided, and closes the pipeline at its end."""
        start = self._started or 0.0
        deadline = Deadline(self.acquisition, self._clock, start, self._duration)
        shown = 0.0
        with closing(pipeline):
            while not (stop.is_set() or self.acquisition.ended or deadline.has_passed(pipeline.monitor.silent)):
                pipeline.wait(_LONGEST_WAIT)
                step(pipeline)
                pipeline.decide()
                yield
                pipeline.watch()
                after()
                elapsed = self._clock.now() - start
                if elapsed - shown > 0.25:
                    shown = elapsed
                    progress(task, shown, self._duration)
                yield
            self._elapsed = self._clock.now() - start
            for alignment in self._timekeeper.alignments():
                pipeline.log("alignment", **alignment)

    def _result(self, pipeline: Pipeline) -> Result:
        streams = []
        for index, info in enumerate(self.acquisition.streams):
            n_samples = self.acquisition.rings[index].n_written
            n_missed = pipeline.monitor.n_lost(index)
            streams.append({"name": info.name, "kind": info.kind, "n_samples": n_samples, "n_missed": n_missed})
            if info.sfreq and not n_samples:
                self.notes.append(f"Stream '{info.name}' sent no samples.")
        if "disk-stalled" in pipeline.alarms:
            self.notes.append("The disk stalled while recording. Use a local one that nothing else is busy with.")
        n_lost = pipeline.recorder.n_lost if pipeline.recorder else 0
        if n_lost:
            self.notes.append(f"The disk fell behind, and {n_lost} samples are missing from the recording.")
        self.notes += pipeline.notes()
        reports = pipeline.monitor.reports()
        for report in reports:
            repeats = f" ({report['count'] - 1} more like it.)" if report["count"] > 1 else ""
            self.notes.append(report["message"] + repeats)
        return {
            "recording": None if self._path is None else str(self._path),
            "duration": self._elapsed,
            "streams": streams,
            "n_lost": n_lost,
            "reports": reports,
            "alignment": self._timekeeper.alignments(),
            "notes": self.notes,
        }
