"""A cued session with the simulated participant: calibrate, train, then feedback."""

import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bci.decision import Decision
from bci.engine import Engine
from bci.inputs import choose_inputs
from bci.pipeline import Pipeline
from decoders.model import Model
from drivers.acquisition import Acquisition
from drivers.base import MarkerSource
from drivers.clock import VirtualClock
from drivers.simulator.participant import Participant, Simulation
from paradigms.runner import CueRunner, Feedback, Screen
from paradigms.timeline import Step

_LONGEST_JUMP = 2.0  # virtual seconds between deliveries when no feedback is drawn
_FLUSH_EVERY = 30.0  # virtual time can outrun the recorder's thread, so it is made to keep up


class Stopped(Exception):
    """The user ended the session."""


class Session:
    """Is the cue runner's clock: while the runner waits, samples flow and the engine decides."""

    def __init__(self, simulation: Simulation, path: Path, settings: dict[str, Any], stop: threading.Event) -> None:
        self.clock = VirtualClock()
        self._participant = Participant(simulation, self.clock)
        self._cues = MarkerSource("cues")
        self._stop = stop
        self._flushed = self.clock.now()
        self._feedback: Feedback | None = None
        self.pipeline = Pipeline(Acquisition([self._participant, self._cues]), self.clock, path, settings)
        self.pipeline.acquisition.poll()

    def now(self) -> float:
        return self.clock.now()

    def wait_until(self, time: float) -> None:
        while (left := time - self.clock.now()) > 0:
            if self._stop.is_set():
                raise Stopped
            self.clock.sleep(min(left, _LONGEST_JUMP))
            self.pipeline.acquisition.poll()
            self.pipeline.step()
            if self.clock.now() - self._flushed > _FLUSH_EVERY:
                self.flush()

    def flush(self) -> None:
        self._flushed = self.clock.now()
        if recorder := self.pipeline.recorder:
            recorder.flush()
            recorder.check()

    def run(self, steps: Sequence[Step], screen: Screen) -> None:
        CueRunner(self, screen, self._mark, lambda: self._feedback).run(steps)

    def decode_with(self, model: Model) -> None:
        infos = self.pipeline.acquisition.streams
        engine = Engine(model, infos, choose_inputs(model, infos, None, (), "the session", []))
        self.pipeline.attach(engine, [self._hear])

    def _mark(self, label: str, time: float) -> None:
        self._cues.send(label, time)
        self._participant.hear(label, time)

    def _hear(self, decision: Decision) -> None:
        if decision.onset is not None:
            lean = decision.probabilities["right"] - decision.probabilities["left"]
            self._feedback = Feedback(decision.onset, decision.label, lean, decision.final)
