"""The signals of a session and its time: real, with the engine on a thread of its own, or virtual."""

import contextvars
import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bci.common import Result, no_progress
from bci.engine.core import Engine
from bci.engine.decision import Decision
from bci.live.pipeline import Pipeline
from bci.live.run import LiveRun
from drivers.core.acquisition import Acquisition
from drivers.core.clock import VirtualClock

_RACING_STEP_SECONDS = 2.0  # of virtual time between two deliveries of samples, while nobody watches
_PACED_STEP_SECONDS = 1 / 32
_FLUSH_SECONDS = 30.0  # virtual time can outrun the recorder's thread, so it waits for it this often

Listeners = Sequence[Callable[[Decision], None]]


class Runtime(ABC):
    """A session's pipeline together with its clock, which is the cue runner's."""

    pipeline: Pipeline
    is_virtual = False
    is_racing = False  # whether time runs faster than a person can follow

    def __init__(self) -> None:
        self.watchers: list[Callable[[], None]] = []  # called whenever the engine has caught up
        self.result: Result = {"notes": []}
        self._woken = threading.Event()

    @property
    def has_ended(self) -> bool:
        """Whether the sources have run out or failed."""
        return False

    @abstractmethod
    def now(self) -> float:
        """The time on the recording's clock, in seconds."""

    @abstractmethod
    def wait(self, until: float) -> None:
        """Let time pass, at most ``until`` then. It may return sooner, so callers wait in a loop."""

    def wake(self) -> None:
        """End a ``wait`` early, from any thread."""
        self._woken.set()

    def pace(self) -> None:  # noqa: B027
        """Let time pass at its real speed from now on."""

    def attach(self, engine: Engine, listeners: Listeners) -> None:
        """Decode with ``engine`` from now on, and pass its decisions to ``listeners``."""
        self.pipeline.attach(engine, listeners)

    def flush(self) -> None:
        """Wait until everything so far is in the recording. Raises if the disk has failed."""
        if recorder := self.pipeline.recorder:
            recorder.flush()
            recorder.check()

    def _watch(self) -> None:
        for watcher in self.watchers:
            watcher()


class VirtualRuntime(Runtime):
    """Simulated time: while the runner waits, samples flow and the engine decides, all on one thread."""

    is_virtual = True
    is_racing = True

    def __init__(self, clock: VirtualClock) -> None:
        super().__init__()
        self._clock = clock
        self._flushed = clock.now()

    @contextmanager
    def running(self, acquisition: Acquisition, path: Path, settings: dict[str, Any]) -> Iterator[None]:
        """Record to ``path`` for as long as the block lasts."""
        self.pipeline = Pipeline(acquisition, self._clock, path, settings)
        with closing(self.pipeline):
            acquisition.poll()
            try:
                yield
            finally:
                acquisition.poll()

    def now(self) -> float:
        """The virtual time."""
        return self._clock.now()

    def pace(self) -> None:
        """Let virtual time pass at its real speed from now on."""
        self.is_racing = False
        self._clock.pace()

    def wait(self, until: float) -> None:
        """Move the clock one step towards ``until``, and process the samples of that step."""
        if self.is_racing and math.isinf(until):
            time.sleep(_PACED_STEP_SECONDS)  # a pause, which only a person can end
        step = _RACING_STEP_SECONDS if self.is_racing and math.isfinite(until) else _PACED_STEP_SECONDS
        self._clock.sleep(min(until - self.now(), step))
        self.pipeline.acquisition.poll()
        self.pipeline.step()
        self._watch()
        if self.is_racing and self.now() - self._flushed > _FLUSH_SECONDS:
            self._flushed = self.now()
            self.flush()


@dataclass(frozen=True)
class _AttachEngine:
    """A request to the engine's thread, to decode with another engine."""

    engine: Engine
    listeners: Listeners
    done: threading.Event


class LiveRuntime(Runtime):
    """Real time, with the engine on a thread of its own."""

    def __init__(self, run: LiveRun) -> None:
        super().__init__()
        self._run = run
        self._requests: list[_AttachEngine] = []
        self._loop: Future[tuple[Pipeline, Result]] | None = None

    @contextmanager
    def running(self, path: Path | None, settings: dict[str, Any]) -> Iterator[None]:
        """Run the pipeline until the block is left, so that a recording at ``path`` holds the session's end too."""
        started = threading.Event()
        finished = threading.Event()

        def prepare(pipeline: Pipeline) -> None:
            self.pipeline = pipeline
            started.set()

        def end(_: object) -> None:
            started.set()
            self._watch()
            self.wake()

        self._run.record_to(path, settings)
        with ThreadPoolExecutor(1, "engine") as pool:
            task = "Recording" if path else "Showing"
            self._loop = pool.submit(
                contextvars.copy_context().run,
                lambda: self._run.go(task, no_progress, prepare, self._attach_requested, self._watch, finished),
            )
            self._loop.add_done_callback(end)
            try:
                started.wait()
                if not hasattr(self, "pipeline"):
                    self._loop.result()  # raises what kept it from starting
                yield
            finally:
                finished.set()
                self.result = self._loop.result()[1]

    @property
    def has_ended(self) -> bool:
        """Whether the sources have run out or failed."""
        return self._loop is not None and self._loop.done()

    def now(self) -> float:
        """The machine's monotonic time."""
        return time.perf_counter()

    def wait(self, until: float) -> None:
        """Sleep until then, or until ``wake``; but at most 0.5 s, since Windows handles Ctrl-C only between waits."""
        if self._woken.wait(min(max(until - self.now(), 0.0), 0.5)):
            self._woken.clear()

    def attach(self, engine: Engine, listeners: Listeners) -> None:
        """Have the engine's thread decode with ``engine``, and wait until it does."""
        request = _AttachEngine(engine, listeners, threading.Event())
        self._requests.append(request)
        while not (request.done.wait(0.1) or self.has_ended):
            continue

    def _attach_requested(self, pipeline: Pipeline) -> None:
        while self._requests:
            request = self._requests.pop(0)
            pipeline.attach(request.engine, request.listeners)
            request.done.set()
