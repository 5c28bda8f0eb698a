"""What the simulated participant is doing, as told by the cues."""

from dataclasses import dataclass

import numpy as np

from drivers.simulator.acts import ACTS, NON_INTERRUPTING_PREFIXES, Activity
from drivers.simulator.patients.hearing import Hearing
from drivers.simulator.patients.sleep import Sleep
from drivers.simulator.unkind.drowsiness import Drowsiness

_N_SINUSOIDS = 24  # whose sum is the course of drowsiness
_N_EFFORTS_KEPT = 64


@dataclass
class Effort:
    """One performance of an activity, from ``start`` to ``stop`` in seconds."""

    start: float
    stop: float
    activity: Activity
    eeg_strength: float  # about 1 at the default skill
    hbo_strength: float  # likewise
    vigour: float  # of the muscles and the eyes: about 1 in a waking person, whatever the skill
    sinusoids: np.ndarray | None  # (2, n_sinusoids) frequencies in Hz and phases in cycles, if the activity is drowsy

    def drowsiness(self, times: np.ndarray) -> np.ndarray:
        """Return a slow fluctuation of unit variance while the activity lasts, and 0 outside it."""
        if self.sinusoids is None:
            return np.zeros(len(times))
        frequencies, phases = self.sinusoids
        total = np.sin(2 * np.pi * (np.outer(times, frequencies) + phases)).sum(axis=1)
        is_active = (times >= self.start) & (times < self.stop)
        return np.where(is_active, total * np.sqrt(2 / _N_SINUSOIDS), 0.0)


class Intent:
    """The participant's recent efforts. A marker in ``ACTS`` starts one, and nearly any other marker ends it.

    ``hearing`` has the sounds that reach them meanwhile, and ``sleep`` the time from which they make no effort.
    """

    def __init__(
        self, skill: float, rng: np.random.Generator, drowsiness: Drowsiness | None, hearing: Hearing, sleep: Sleep
    ) -> None:
        self.hearing = hearing
        self.sleep = sleep
        self._skill = skill
        self._rng = rng
        self._drowsiness = drowsiness
        self._efforts: list[Effort] = []

    def hear(self, label: str, time: float) -> None:
        """Respond to a marker at ``time``, in seconds from the start of the simulation."""
        if self._efforts and not label.startswith(NON_INTERRUPTING_PREFIXES):
            self._efforts[-1].stop = min(self._efforts[-1].stop, time)
        activity = ACTS.get(label.lower())
        if activity is None:
            return
        # Attention varies from trial to trial and scales both responses; each also varies alone.
        wakefulness = self.sleep.attention(time)
        if self._drowsiness:
            wakefulness *= self._drowsiness.attention(time)
        focus = self._rng.gamma(8, 1 / 8)
        attention = self._skill * focus * wakefulness
        eeg_strength, hbo_strength = attention * self._rng.gamma(8, 1 / 8, 2)
        sinusoids = None
        if activity.drowsy:  # from 0.01 to 0.12 Hz, at any phase
            sinusoids = self._rng.uniform([[0.01], [0.0]], [[0.12], [1.0]], (2, _N_SINUSOIDS))
        stop = time + activity.max_seconds
        self._efforts.append(Effort(time, stop, activity, eeg_strength, hbo_strength, focus * wakefulness, sinusoids))
        del self._efforts[:-_N_EFFORTS_KEPT]

    def between(self, start: float, stop: float) -> list[Effort]:
        """Return the efforts that overlap this span of time."""
        return [effort for effort in self._efforts if effort.stop > start and effort.start < stop]
