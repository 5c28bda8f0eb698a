"""The simulated participant as a driver."""

import math
import queue
from collections.abc import Iterable

import numpy as np

from drivers.core.base import Chunk, PacedDriver, text_samples
from drivers.core.clock import Clock
from drivers.core.stream import text_stream
from drivers.simulator.eeg import Drift, SimulatedEeg
from drivers.simulator.intent import Intent
from drivers.simulator.light import SimulatedLight
from drivers.simulator.modulated import ModulatedLight
from drivers.simulator.settings import Simulation


class Participant(PacedDriver):
    """EEG and light from a person who does what the markers name.

    Tell it the markers with ``hear``, or give a ``script`` of (seconds from the start, marker), which it
    then also sends as a third stream.
    """

    def __init__(self, settings: Simulation, clock: Clock, script: Iterable[tuple[float, str]] | None = None) -> None:
        super().__init__(clock)
        person = np.random.default_rng([settings.seed, 0]).spawn(2)
        day = np.random.default_rng([settings.seed, 1, settings.session]).spawn(5)
        self._settings = settings
        self._intent = Intent(settings.skill, day[2])
        self._signals: tuple[SimulatedEeg | SimulatedLight, ...] = (
            SimulatedEeg(self._intent, person[0], day[0], Drift(settings.drift, day[3]) if settings.drift else None),
            ModulatedLight(self._intent, person[1], day[1], settings.modulation, day[4])
            if settings.modulation
            else SimulatedLight(self._intent, person[1], day[1]),
        )
        self._heard: queue.SimpleQueue[tuple[str, float]] = queue.SimpleQueue()
        self._script = iter(script or ())
        self._next_cue = next(self._script, None)
        self.streams = [signal.info for signal in self._signals]
        if script is not None:
            self.streams.append(text_stream("sim-cues"))

    def hear(self, label: str, time: float) -> None:
        self._heard.put((label, time))

    def _release(self, start: float, elapsed: float) -> list[Chunk]:
        chunks = []
        while not self._heard.empty():
            label, time = self._heard.get()
            self._intent.hear(label, time - start)
        while self._next_cue is not None and self._next_cue[0] <= elapsed:
            time, label = self._next_cue
            chunks += self._signals_until(start, time)
            self._intent.hear(label, time)
            chunks.append(Chunk(2, text_samples([label]), np.array([start + time])))
            self._next_cue = next(self._script, None)
        return chunks + self._signals_until(start, elapsed)

    def _signals_until(self, start: float, elapsed: float) -> list[Chunk]:
        light_until = elapsed - self._settings.fnirs_delay
        if self._settings.fnirs_burst:
            light_until -= light_until % self._settings.fnirs_burst
        chunks = []
        for index, (signal, until) in enumerate(zip(self._signals, (elapsed, light_until), strict=True)):
            if (n_samples := math.ceil(until * signal.info.sfreq) - signal.blocks.n_taken) > 0:
                samples, times = signal.take(n_samples)
                chunks.append(Chunk(index, samples, start + times))
        return chunks
