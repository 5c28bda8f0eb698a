"""What the simulated participant is doing, as told by the cues."""

from dataclasses import dataclass

import numpy as np

from drivers.simulator.acts import ACTS, PASSING, Activity

_N_WAVES = 24


@dataclass
class Effort:
    """One bout of an act."""

    start: float
    stop: float
    act: Activity
    electrical: float  # strength of the EEG's response; about 1 at the default skill
    vascular: float  # strength of the blood's, likewise
    waves: np.ndarray | None  # (2, n_waves) frequencies and phases

    def drowsiness(self, times: np.ndarray) -> np.ndarray:
        """A slow wandering of unit variance while the act lasts, and 0 outside it."""
        if self.waves is None:
            return np.zeros(len(times))
        wandering = np.sin(2 * np.pi * (np.outer(times, self.waves[0]) + self.waves[1])).sum(axis=1)
        return np.asarray(wandering * np.sqrt(2 / _N_WAVES) * ((times >= self.start) & (times < self.stop)))


class Intent:
    """A marker of ``ACTS`` starts that act, and nearly any other marker ends it."""

    def __init__(self, skill: float, rng: np.random.Generator) -> None:
        self._skill = skill
        self._rng = rng
        self._efforts: list[Effort] = []

    def hear(self, label: str, time: float) -> None:
        if self._efforts and not label.startswith(PASSING):
            self._efforts[-1].stop = min(self._efforts[-1].stop, time)
        if act := ACTS.get(label.lower()):
            # Attention varies from trial to trial and moves both responses; each also varies alone.
            attention = self._skill * self._rng.gamma(8, 1 / 8)
            electrical, vascular = attention * self._rng.gamma(8, 1 / 8, 2)
            waves = self._rng.uniform([[0.01], [0.0]], [[0.12], [1.0]], (2, _N_WAVES)) if act.drowses else None
            self._efforts.append(Effort(time, time + act.longest, act, electrical, vascular, waves))
            del self._efforts[:-64]

    def between(self, start: float, stop: float) -> list[Effort]:
        return [effort for effort in self._efforts if effort.stop > start and effort.start < stop]
