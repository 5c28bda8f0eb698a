"""The signals of a session and its time: real, with the engine on a thread of its own, or virtual."""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from bci.common import Result, no_progress
from bci.engine.core import Engine
from bci.engine.decision import Decision
from bci.live.pipeline import Pipeline
from bci.live.run import LiveRun
from drivers.core.acquisition import Acquisition
from drivers.core.clock import VirtualClock

_LONGEST_JUMP = 2.0  # virtual seconds between deliveries while nobody watches
_PACED_JUMP = 1 / 32
_FLUSH_EVERY = 30.0  # virtual time can outrun the recorder's thread, so it is made to keep up

Listeners = Sequence[Callable[[Decision], None]]


class Runtime(ABC):
    """Is the cue runner's clock."""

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
    def now(self) -> float: ...

    @abstractmethod
    def wait(self, until: float) -> None: ...

    def wake(self) -> None:
        self._woken.set()

    def pace(self) -> None:  # noqa: B027
        """From now on, time passes as it does for people."""

    def attach(self, engine: Engine, listeners: Listeners) -> None:
        self.pipeline.attach(engine, listeners)

    def flush(self) -> None:
        if recorder := self.pipeline.recorder:
            recorder.flush()
            recorder.check()

    def _watch(self) -> None:
        for watcher in self.watchers:
            watcher()


class VirtualRuntime(Runtime):
    """While the runner waits, simulated samples flow and the engine decides, all on one thread."""

    is_virtual = is_racing = True

    def __init__(self, clock: VirtualClock) -> None:
        super().__init__()
        self._clock = clock
        self._flushed = clock.now()

    @contextmanager
    def running(self, acquisition: Acquisition, path: Path, settings: dict[str, Any]) -> Iterator[None]:
        self.pipeline = Pipeline(acquisition, self._clock, path, settings)
        with closing(self.pipeline):
            acquisition.poll()
            try:
                yield
            finally:
                acquisition.poll()

    def now(self) -> float:
        return self._clock.now()

    def pace(self) -> None:
        self.is_racing = False
        self._clock.pace()

    def wait(self, until: float) -> None:
        if self.is_racing and math.isinf(until):
            time.sleep(_PACED_JUMP)  # a pause, which only a person can end
        jump = _LONGEST_JUMP if self.is_racing and math.isfinite(until) else _PACED_JUMP
        self._clock.sleep(min(until - self.now(), jump))
        self.pipeline.acquisition.poll()
        self.pipeline.step()
        self._watch()
        if self.is_racing and self.now() - self._flushed > _FLUSH_EVERY:
            self._flushed = self.now()
            self.flush()


class LiveRuntime(Runtime):
    def __init__(self, run: LiveRun) -> None:
        super().__init__()
        self._run = run
        self._attaching: list[tuple[Engine, Listeners, threading.Event]] = []
        self._loop: Future[tuple[Pipeline, Result]] | None = None

    @contextmanager
    def running(self, path: Path | None, settings: dict[str, Any]) -> Iterator[None]:
        """The recording goes on until the block is left, so that it holds the end of the session too."""
        started, finished = threading.Event(), threading.Event()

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
            self._loop = pool.submit(self._run.go, task, no_progress, prepare, self._attach, self._watch, finished)
            self._loop.add_done_callback(end)
            try:
                started.wait()
                if not hasattr(self, "pipeline"):
                    self._loop.result()
                yield
            finally:
                finished.set()
                self.result = self._loop.result()[1]

    @property
    def has_ended(self) -> bool:
        return self._loop is not None and self._loop.done()

    def now(self) -> float:
        return time.perf_counter()

    def wait(self, until: float) -> None:
        # Windows runs the handler of Ctrl-C only between waits.
        if self._woken.wait(min(max(until - self.now(), 0.0), 0.5)):
            self._woken.clear()

    def attach(self, engine: Engine, listeners: Listeners) -> None:
        self._attaching.append((engine, listeners, done := threading.Event()))
        while not (done.wait(0.1) or self.has_ended):
            continue

    def _attach(self, pipeline: Pipeline) -> None:
        while self._attaching:
            engine, listeners, done = self._attaching.pop(0)
            pipeline.attach(engine, listeners)
            done.set()
