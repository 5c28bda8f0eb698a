"""The simulated participant as a driver."""

import math
import queue
from collections.abc import Callable, Iterable

import numpy as np

from drivers.core.base import Chunk, PacedDriver, text_samples
from drivers.core.clock import Clock
from drivers.core.stream import text_stream
from drivers.simulator.eeg import Drift, SimulatedEeg
from drivers.simulator.fnirs import SimulatedFnirs
from drivers.simulator.frequency_domain import FrequencyDomainFnirs
from drivers.simulator.intent import Intent
from drivers.simulator.patients.hearing import Hearing
from drivers.simulator.patients.movements import MovingEyes, TensingMuscles
from drivers.simulator.patients.sleep import Sleep
from drivers.simulator.settings import Simulation
from drivers.simulator.unkind.troubles import Troubles

_EEG_STREAM = 0
_FNIRS_STREAM = 1
_CUE_STREAM = 2


class Participant(PacedDriver):
    """A driver that gives the EEG and fNIRS of a simulated person who does what the markers name.

    Tell it the markers with ``hear``, or give a ``script`` of (seconds from the start, marker), which it
    then also sends as a third stream. Sounds reach it through ``hear_sound``.
    """

    def __init__(self, settings: Simulation, clock: Clock, script: Iterable[tuple[float, str]] | None = None) -> None:
        super().__init__(clock)
        self._settings = settings
        eeg_anatomy, fnirs_anatomy = np.random.default_rng([settings.seed, 0]).spawn(2)
        session_rng = np.random.default_rng([settings.seed, 1, settings.session])
        eeg_rng, fnirs_rng, intent_rng, drift_rng, phase_rng = session_rng.spawn(5)

        troubles = Troubles(settings) if settings.unkind else None
        drowsiness = troubles.drowsiness if troubles else None
        scalp_blood = troubles.scalp_blood if troubles else None

        hearing_rng, sleep_rng, muscle_rng, eyes_rng = session_rng.spawn(4)
        hearing = Hearing(settings.hearing, hearing_rng)
        sleep = Sleep(settings.asleep_after or math.inf, sleep_rng)
        movements: list[TensingMuscles | MovingEyes] = []
        if settings.muscle:
            movements.append(TensingMuscles(settings.muscle, settings.unkind, muscle_rng))
        if settings.eyes:
            movements.append(MovingEyes(settings.eyes, eyes_rng))

        self._intent = Intent(settings.skill, intent_rng, drowsiness, hearing, sleep)
        drift = Drift(settings.drift, drift_rng) if settings.drift else None
        self._eeg = SimulatedEeg(self._intent, eeg_anatomy, eeg_rng, drift, troubles, movements)
        self._fnirs: SimulatedFnirs
        if settings.modulation:
            self._fnirs = FrequencyDomainFnirs(
                self._intent, fnirs_anatomy, fnirs_rng, scalp_blood, settings.modulation, phase_rng
            )
        else:
            self._fnirs = SimulatedFnirs(self._intent, fnirs_anatomy, fnirs_rng, scalp_blood)

        # What other threads have told it: each a time on the driver's clock, and what to do with that time.
        self._told: queue.SimpleQueue[tuple[float, Callable[[float], None]]] = queue.SimpleQueue()
        self._script = iter(script or ())
        self._next_cue = next(self._script, None)
        self.streams = [self._eeg.info, self._fnirs.info]
        if script is not None:
            self.streams.append(text_stream("sim-cues"))

    def hear(self, label: str, time: float) -> None:
        """Tell the participant a marker, with its time on the driver's clock. Any thread may call this."""
        self._told.put((time, lambda elapsed: self._intent.hear(label, elapsed)))

    def hear_sound(self, onset: float, seconds: float, loudness_db: float | None) -> None:
        """Play the participant a sound, with its loudness in dB of full scale. Any thread may call this."""
        self._told.put((onset, lambda elapsed: self._intent.hearing.hear(elapsed, seconds, loudness_db)))

    def fall_asleep(self, time: float) -> None:
        """Let the participant fall asleep from ``time`` on, unless they do so sooner. Any thread may call this."""
        self._told.put((time, self._intent.sleep.begin))

    def _release(self, start: float, elapsed: float) -> list[Chunk]:
        self._intent.hearing.forget_before(self._eeg.blocks.n_taken / self._eeg.info.sfreq)
        while not self._told.empty():
            time, take = self._told.get()
            take(time - start)
        chunks = []
        while self._next_cue is not None and self._next_cue[0] <= elapsed:
            time, label = self._next_cue
            chunks += self._signals_until(start, time)
            self._intent.hear(label, time)
            chunks.append(Chunk(_CUE_STREAM, text_samples([label]), np.array([start + time])))
            self._next_cue = next(self._script, None)
        return chunks + self._signals_until(start, elapsed)

    def _signals_until(self, start: float, elapsed: float) -> list[Chunk]:
        """Generate the samples that are due ``elapsed`` seconds in. Those of fNIRS may come late, and in bursts."""
        fnirs_until = elapsed - self._settings.fnirs_delay
        if self._settings.fnirs_burst:
            fnirs_until -= fnirs_until % self._settings.fnirs_burst
        eeg_chunks = _due_chunks(_EEG_STREAM, self._eeg, start, elapsed)
        return eeg_chunks + _due_chunks(_FNIRS_STREAM, self._fnirs, start, fnirs_until)


def _due_chunks(stream: int, signal: SimulatedEeg | SimulatedFnirs, start: float, until: float) -> list[Chunk]:
    """Take a signal's new samples up to ``until`` seconds, as one chunk or none."""
    n_samples = math.ceil(until * signal.info.sfreq) - signal.blocks.n_taken
    if n_samples <= 0:
        return []
    samples, times = signal.take(n_samples)
    return [Chunk(stream, samples, start + times)]
