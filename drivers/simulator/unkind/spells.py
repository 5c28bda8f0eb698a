"""When a trouble comes and goes."""

import math
from typing import NamedTuple

import numpy as np

_PERIOD = 60.0  # seconds whose spells are drawn together


class Spell(NamedTuple):
    """A stretch of trouble, from ``start`` to ``stop`` in seconds from the start of the simulation."""

    start: float
    stop: float
    site: str  # the electrode or the muscle, if the trouble has one
    severity: float  # log-normal, with a median of 1

    def envelope(self, times: np.ndarray, ramp_seconds: float) -> np.ndarray:
        """Return 0 outside the spell and 1 within it, with a ramp inside each end."""
        to_nearer_end = np.minimum(times - self.start, self.stop - times)
        return np.asarray(np.clip(to_nearer_end / ramp_seconds, 0, 1))


class Spells:
    """An endless schedule of spells that start at random times, each at one of the ``sites``. They may overlap.

    Their lengths are log-uniform in the range ``seconds``, and ``spread`` is the standard deviation of their log
    severity. Each minute has a seed of its own, so any span can be asked for, in any order and from any thread.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        per_minute: float,
        seconds: tuple[float, float],
        sites: tuple[str, ...] = ("",),
        spread: float = 0.0,
    ) -> None:
        self._seed = int(rng.integers(2**63))
        self._per_period = per_minute * _PERIOD / 60
        self._seconds = seconds
        self._sites = sites
        self._spread = spread

    def _starting_in(self, period: int) -> list[Spell]:
        rng = np.random.default_rng([self._seed, period])
        offsets = np.sort(rng.random(rng.poisson(self._per_period)))
        spells = []
        for offset in offsets.tolist():
            start = (period + offset) * _PERIOD
            length = math.exp(rng.uniform(*np.log(self._seconds)))
            site = self._sites[rng.integers(len(self._sites))]
            spells.append(Spell(start, start + length, site, rng.lognormal(0, self._spread)))
        return spells

    def between(self, start: float, stop: float) -> list[Spell]:
        """Return the spells that overlap this span of time, in the order of their starts."""
        first_period = max(math.floor((start - self._seconds[1]) / _PERIOD), 0)
        last_period = math.floor(stop / _PERIOD)
        spells = []
        for period in range(first_period, last_period + 1):
            spells += self._starting_in(period)
        return [spell for spell in spells if spell.stop > start and spell.start <= stop]
