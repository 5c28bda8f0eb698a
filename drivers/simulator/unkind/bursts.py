"""Bursts: the brain's rhythms and background wax and wane, which gives the EEG heavy tails."""

import math

import numpy as np

from drivers.simulator.cap import SFREQ
from drivers.simulator.noise import BandNoise

# Standard deviations of log amplitude. Gaussian noise with one of s has an excess kurtosis of 3 (exp(4 s²) - 1).
_BACKGROUND_DEPTH = 0.4
_HAND_DEPTH = 0.34
_ALPHA_DEPTH = 0.48
_PERSON_SPREAD = 0.2  # of the log of those depths
_ENVELOPE_HZ = 2.0  # bursts last about a quarter of a second


class Bursts:
    """Log-normal gains for the sources in the brain. They leave the mean power of each as it is."""

    def __init__(self, size: float, person_rng: np.random.Generator, session_rng: np.random.Generator) -> None:
        self._scale = math.sqrt(size) * person_rng.lognormal(0, _PERSON_SPREAD)
        self._background = BandNoise(session_rng, SFREQ, 1, 0, _ENVELOPE_HZ)
        self._hand = BandNoise(session_rng, SFREQ, 4, 0, _ENVELOPE_HZ)
        self._alpha = BandNoise(session_rng, SFREQ, 2, 0, _ENVELOPE_HZ)

    def _gains(self, fluctuation: np.ndarray, typical_depth: float) -> np.ndarray:
        depth = self._scale * typical_depth
        return np.exp(depth * fluctuation - depth**2)

    def background_gain(self, n_samples: int) -> np.ndarray:
        """Return the next gains (n_samples, 1) of the whole 1/f background."""
        return self._gains(self._background(n_samples), _BACKGROUND_DEPTH)

    def hand_gains(self, n_samples: int) -> np.ndarray:
        """Return the next gains (n_samples, 4) of mu and beta in the two hand areas."""
        return self._gains(self._hand(n_samples), _HAND_DEPTH)

    def alpha_gains(self, n_samples: int) -> np.ndarray:
        """Return the next gains (n_samples, 2) of the two sources of occipital alpha."""
        return self._gains(self._alpha(n_samples), _ALPHA_DEPTH)
