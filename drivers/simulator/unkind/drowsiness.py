"""Drowsiness: spells in which alpha gives way to theta, and the person hardly does the task."""

import math

import numpy as np

from drivers.simulator.cap import SFREQ, topographies
from drivers.simulator.noise import BandNoise
from drivers.simulator.unkind.spells import Spells

# The real recordings show how far alpha and theta wander, but not when a person was drowsy. So the spells' rate and
# length, and the loss of attention, are assumptions.
_SPELLS_PER_MINUTE = 0.3
_SPELL_SECONDS = (20.0, 90.0)
_RAMP_SECONDS = 8.0
_ATTENTION_LOSS = 1.0  # in the log of both responses
_ALPHA_LOSS = 0.7  # in log amplitude
_THETA = 4.0  # µV RMS at its centre
_THETA_BAND = (4.0, 7.0)  # Hz


class Drowsiness:
    """The person's drowsiness, which does not depend on the cues. ``spells`` says when they are drowsy."""

    def __init__(self, size: float, rng: np.random.Generator) -> None:
        self._size = size
        self.spells = Spells(rng, _SPELLS_PER_MINUTE, _SPELL_SECONDS)
        self._theta = BandNoise(rng, SFREQ, 1, *_THETA_BAND)
        self._theta_map = _THETA * topographies(np.array([[0.0, 0.2]]), 0.9)

    def _depth(self, times: np.ndarray) -> np.ndarray:
        """Return how drowsy the person is (n_samples, 1): 0 when awake, and the trouble's size in a spell."""
        depth = np.zeros(len(times))
        for spell in self.spells.between(times[0], times[-1]):
            depth = np.maximum(depth, spell.envelope(times, _RAMP_SECONDS))
        return self._size * depth[:, None]

    def attention(self, time: float) -> float:
        """Return the share that is left of the responses to a cue at ``time``."""
        return math.exp(-_ATTENTION_LOSS * self._depth(np.array([time])).item())

    def alpha_gain(self, times: np.ndarray) -> np.ndarray:
        """Return the share (n_samples, 1) that is left of occipital alpha."""
        return np.exp(-_ALPHA_LOSS * self._depth(times))

    def theta(self, times: np.ndarray) -> np.ndarray:
        """Return the next samples (n_samples, n_channels) of frontocentral theta, in µV."""
        return np.asarray((self._depth(times) * self._theta(len(times))) @ self._theta_map)
