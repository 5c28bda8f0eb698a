"""What the simulated participant is doing, as told by the cues."""

from dataclasses import dataclass

import numpy as np

LONGEST_IMAGERY = 10.0  # seconds, if no other marker ends it first
_CONTRALATERAL = {"left": 1, "right": 0}  # hemisphere 0 is the left one


@dataclass
class Effort:
    """One bout of imagery."""

    start: float
    stop: float
    hemisphere: int
    electrical: float  # strength of the desynchronisation; about 1 at the default skill
    vascular: float  # strength of the blood response, likewise


class Intent:
    """``left`` or ``right`` starts imagery of that hand, and any other marker ends it."""

    def __init__(self, skill: float, rng: np.random.Generator) -> None:
        self._skill = skill
        self._rng = rng
        self._efforts: list[Effort] = []

    def hear(self, label: str, time: float) -> None:
        if self._efforts:
            self._efforts[-1].stop = min(self._efforts[-1].stop, time)
        if label in _CONTRALATERAL:
            # Attention varies from trial to trial and moves both responses; each also varies alone.
            attention = self._skill * self._rng.gamma(8, 1 / 8)
            electrical, vascular = attention * self._rng.gamma(8, 1 / 8, 2)
            self._efforts.append(Effort(time, time + LONGEST_IMAGERY, _CONTRALATERAL[label], electrical, vascular))
            del self._efforts[:-64]

    def between(self, start: float, stop: float) -> list[Effort]:
        return [effort for effort in self._efforts if effort.stop > start and effort.start < stop]
