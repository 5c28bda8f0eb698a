"""Muscle: broadband noise from the jaw, the brow and the neck, with a steady tone and brief contractions."""

import numpy as np

from drivers.simulator.cap import SFREQ, topographies
from drivers.simulator.noise import BandNoise
from drivers.simulator.unkind.spells import Spells

# Each muscle's place on the right of the flat head, and its typical tone there in µV RMS. It has a twin on the left.
_MUSCLES = {"jaw": ((1.0, 0.2), 16.0), "brow": ((0.45, 1.0), 10.0), "neck": ((0.3, -1.15), 8.0)}
_WIDTH = 0.4  # of their topographies
MUSCLE_BAND = (20.0, 100.0)  # Hz; the filter is of first order, so some of the noise reaches down into beta and mu
_PERSON_SPREAD = 0.4  # of the log of the tone, in all muscles alike
_SESSION_SPREAD = 0.25  # likewise, in each by itself
_CONTRACTIONS_PER_MINUTE = 5.0
_CONTRACTION_SECONDS = (0.2, 2.0)
_CONTRACTION_RISE = 1.3  # the median amplitude that a contraction adds, as a multiple of the tone
_CONTRACTION_SPREAD = 0.5
_RAMP_SECONDS = 0.05


def tone_maps() -> np.ndarray:
    """Return the typical tone (n_muscles, n_channels) in µV RMS. Each left muscle is followed by its twin."""
    return np.vstack([tone * topographies(np.array([[-x, y], [x, y]]), _WIDTH) for (x, y), tone in _MUSCLES.values()])


class Muscle:
    """The muscles' part of the EEG. It does not follow the task, since in the real imagery recordings it does not.

    ``spells`` has the contractions, each with its muscle.
    """

    def __init__(self, size: float, person_rng: np.random.Generator, session_rng: np.random.Generator) -> None:
        names = np.repeat(list(_MUSCLES), 2)
        self._names = names
        gains = size * person_rng.lognormal(0, _PERSON_SPREAD) * session_rng.lognormal(0, _SESSION_SPREAD, len(names))
        self._map = gains[:, None] * tone_maps()
        self.spells = Spells(
            session_rng, _CONTRACTIONS_PER_MINUTE, _CONTRACTION_SECONDS, tuple(_MUSCLES), _CONTRACTION_SPREAD
        )
        self._noise = BandNoise(session_rng, SFREQ, len(names), *MUSCLE_BAND, order=1)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Return the next samples (n_samples, n_channels) in µV."""
        amplitudes = np.ones((len(times), len(self._names)))
        for spell in self.spells.between(times[0], times[-1]):
            rise = _CONTRACTION_RISE * spell.severity * spell.envelope(times, _RAMP_SECONDS)
            amplitudes[:, self._names == spell.site] += rise[:, None]
        return np.asarray((amplitudes * self._noise(len(times))) @ self._map)
