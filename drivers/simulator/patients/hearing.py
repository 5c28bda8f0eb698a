"""Passive hearing: what any sound does to the rhythms, the EEG and the blood, whether or not it is understood."""

from typing import NamedTuple

import numpy as np

from drivers.simulator.cap import topographies

# The sizes are assumptions, within the ranges that are usual for speech.
_USUAL_LOUDNESS_DB = -26.0  # of full scale: a matched prompt at the default volume
_DOUBLING_DB = 20.0  # that double every response
_MOST_GAIN = 2.5
_RHYTHM_FALL = 0.35  # in the log amplitude of mu, beta and alpha: 30 % while a long sound lasts
_RHYTHM_LATENCY = 0.1  # seconds
_FALL_SECONDS = 0.2  # the time constant of that fall
_RECOVERY_SECONDS = 0.7  # and of the recovery, which leaves 7 % of it after 2 s
_ONSET_WAVES = ((0.05, 0.012, 1.5), (0.1, 0.022, -6.0), (0.19, 0.04, 4.5), (0.4, 0.09, -2.0))  # latency, width, µV
_OFFSET_SHARE = 0.35  # of those waves, which come again when the sound ends
_SUSTAINED = -2.0  # µV while the sound lasts
_EEG_SECONDS = 8.0  # after a sound's end, by which the EEG holds nothing of it
_KEPT_SECONDS = 120.0  # after its end, by which no signal does, however late it is delivered

# The rise of HbO under a long sound, relative to that of imagery. In order: the left and right hand areas, the foot
# area, the left and right frontal areas, and the left and right temporal ones.
HBO_BY_AREA = np.array([0.15, 0.15, 0.0, 0.3, 0.2, 1.2, 0.9])
_AUDITORY_MAP = topographies(np.array([[0.0, 0.25]]), 0.8)[0]


class HeardSound(NamedTuple):
    """A sound from ``start`` to ``stop`` in seconds, with the strength of the responses to it."""

    start: float
    stop: float
    strength: float  # about 1 at the usual loudness


def _waves(elapsed: np.ndarray) -> np.ndarray:
    """Return the evoked P1, N1, P2 and N400 in µV, at these seconds after a change of sound."""
    total = np.zeros(len(elapsed))
    for latency, width, size in _ONSET_WAVES:
        total += size * np.exp(-0.5 * ((elapsed - latency) / width) ** 2)
    return np.where(elapsed > 0, total, 0.0)


def _time_course(sound: HeardSound, times: np.ndarray) -> np.ndarray:
    """Return a response that builds up towards 1 while the sound lasts, and decays after it."""
    delayed = times - _RHYTHM_LATENCY
    heard = np.clip(delayed - sound.start, 0, sound.stop - sound.start)
    since_end = np.maximum(delayed - sound.stop, 0)
    course = -np.expm1(-heard / _FALL_SECONDS) * np.exp(-since_end / _RECOVERY_SECONDS)
    return np.where(times < sound.stop + _EEG_SECONDS, course, 0.0)


class Hearing:
    """The recent sounds, and the EEG's responses to them. They depend on a sound's length and loudness alone."""

    def __init__(self, size: float, rng: np.random.Generator) -> None:
        self._size = size
        self._rng = rng
        self._sounds: list[HeardSound] = []

    def hear(self, start: float, seconds: float, loudness_db: float | None) -> None:
        """Take a sound that begins at ``start``. One of unknown loudness has the usual."""
        if not self._size:
            return
        excess_db = 0.0 if loudness_db is None else loudness_db - _USUAL_LOUDNESS_DB
        gain = min(2 ** (excess_db / _DOUBLING_DB), _MOST_GAIN)
        strength = self._size * gain * self._rng.gamma(8, 1 / 8)
        self._sounds.append(HeardSound(start, start + seconds, strength))

    def forget_before(self, time: float) -> None:
        """Drop the sounds that can leave no trace in any sample that is still to come at ``time``."""
        self._sounds = [sound for sound in self._sounds if sound.stop > time - _KEPT_SECONDS]

    def between(self, start: float, stop: float) -> list[HeardSound]:
        """Return the sounds that overlap this span of time."""
        return [sound for sound in self._sounds if sound.stop > start and sound.start < stop]

    def is_responding(self, times: np.ndarray) -> bool:
        """Whether the EEG holds a response to any sound at these times."""
        return bool(self.between(times[0] - _EEG_SECONDS, times[-1]))

    def rhythm_fall(self, times: np.ndarray) -> np.ndarray:
        """Return the fall (n_samples, 1) in the log amplitude of every rhythm. Sounds that overlap do not add up."""
        fall = np.zeros(len(times))
        for sound in self.between(times[0] - _EEG_SECONDS, times[-1]):
            fall = np.maximum(fall, _RHYTHM_FALL * sound.strength * _time_course(sound, times))
        return fall[:, None]

    def evoked(self, times: np.ndarray) -> np.ndarray:
        """Return the evoked potentials (n_samples, n_channels) in µV."""
        total = np.zeros(len(times))
        for sound in self.between(times[0] - _EEG_SECONDS, times[-1]):
            transients = _waves(times - sound.start) + _OFFSET_SHARE * _waves(times - sound.stop)
            total += sound.strength * (transients + _SUSTAINED * _time_course(sound, times))
        return np.outer(total, _AUDITORY_MAP)
