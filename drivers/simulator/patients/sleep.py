"""Sleep: the person stops doing the task for good, and the EEG turns to that of light sleep."""

import numpy as np

from drivers.simulator.cap import SFREQ, topographies
from drivers.simulator.noise import BandNoise

_RAMP_SECONDS = 20.0  # from waking to sleep
_RHYTHM_FALL = 0.7  # in the log amplitude of mu, beta and alpha
_SLOW_BAND = (1.0, 6.0)  # Hz
_SLOW_MAP = 12 * topographies(np.array([[0.0, 0.3]]), 0.9)  # µV RMS
_SPINDLE_BAND = (12.0, 14.0)
_SPINDLE_MAP = 8 * topographies(np.array([[0.0, -0.1]]), 0.6)
_SPINDLE_THRESHOLD = 1.0  # standard deviations of a slow fluctuation, above which there is a spindle


class Sleep:
    """Falling asleep at ``start``, in seconds from the start of the simulation. Hearing goes on."""

    def __init__(self, start: float, rng: np.random.Generator) -> None:
        self.start = start
        self._rng = rng
        self._noises: list[BandNoise] = []  # made at the first sample of sleep, since most people stay awake

    def begin(self, time: float) -> None:
        """Fall asleep from ``time`` on, unless that happens sooner."""
        self.start = min(self.start, time)

    def _depth(self, times: np.ndarray) -> np.ndarray:
        return np.asarray(np.clip((times - self.start) / _RAMP_SECONDS, 0, 1))

    def attention(self, time: float) -> float:
        """Return the share that is left of the responses to a cue at ``time``."""
        return 1 - self._depth(np.array([time])).item()

    def rhythm_fall(self, times: np.ndarray) -> np.ndarray:
        """Return the fall (n_samples, 1) in the log amplitude of every waking rhythm."""
        return _RHYTHM_FALL * self._depth(times)[:, None]

    def waves(self, times: np.ndarray) -> np.ndarray:
        """Return the next samples (n_samples, n_channels) of slow waves and spindles in µV, up to a time in sleep."""
        if not self._noises:
            bands = (_SLOW_BAND, _SPINDLE_BAND, (0.0, 0.3))
            rngs = self._rng.spawn(len(bands))
            self._noises = [BandNoise(rng, SFREQ, 1, *band) for rng, band in zip(rngs, bands, strict=True)]
        is_asleep = times > self.start
        slow, spindle, fluctuation = (noise(int(is_asleep.sum())) for noise in self._noises)
        spindle *= np.clip(3 * (fluctuation - _SPINDLE_THRESHOLD), 0, 1)
        samples = np.zeros((len(times), _SLOW_MAP.shape[1]))
        samples[is_asleep] = slow @ _SLOW_MAP + spindle @ _SPINDLE_MAP
        return self._depth(times)[:, None] * samples
