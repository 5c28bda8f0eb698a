"""Responses that are not the brain's: muscles that tense, and eyes that move, for as long as a task lasts."""

import numpy as np

from drivers.simulator.acts import Activity
from drivers.simulator.cap import SFREQ, topographies
from drivers.simulator.intent import Effort
from drivers.simulator.noise import BandNoise
from drivers.simulator.unkind.muscle import MUSCLE_BAND, tone_maps

_REACTION_SECONDS = 0.4
_RAMP_SECONDS = 0.2
RELEASE_SECONDS = 0.6  # after a task's end, by which the muscles and the eyes are at rest
_TENSING = 0.6  # the rise of a muscle's amplitude in a task, as a multiple of its tone

_GLANCE_SECONDS = (0.25, 0.7)  # between two saccades
_SACCADE_SECONDS = 0.04
_BLINK_SHARE = 0.4  # of the saccades, which come with a blink
_LID_SECONDS = 0.04  # the time constant of a blink, which peaks after two of them
_LEFT_EYE, _RIGHT_EYE = topographies(np.array([[-0.9, 0.9], [0.9, 0.9]]), 0.5)
_GAZE_MAP = 120 * (_RIGHT_EYE - _LEFT_EYE)  # µV
_BLINK_MAP = 160 * topographies(np.array([[0.0, 1.2]]), 0.55)[0]


def _time_course(effort: Effort, times: np.ndarray) -> np.ndarray:
    """Return 1 while the body follows the task, and 0 outside that, with ramps."""
    to_nearer_end = np.minimum(times - effort.start - _REACTION_SECONDS, effort.stop + RELEASE_SECONDS - times)
    return np.asarray(np.clip(to_nearer_end / _RAMP_SECONDS, 0, 1))


def _sides(activity: Activity) -> np.ndarray:
    """Return how much a task involves the body's left and right. That of a hand is mostly on its own side."""
    left_hemisphere, right_hemisphere = activity.hand_hbo
    sides = np.array([right_hemisphere, left_hemisphere])
    return np.asarray(sides / sides.max()) if sides.any() else np.full(2, 0.5)


class TensingMuscles:
    """The jaw, the brow and the neck, which have a tone at rest and tense in every task.

    ``tone_elsewhere`` is the size of the tone that the unkind simulator adds already.
    """

    def __init__(self, size: float, tone_elsewhere: float, rng: np.random.Generator) -> None:
        self._size = size
        self._power_elsewhere = min(tone_elsewhere, 1) ** 2
        self._map = tone_maps()
        self._noise = BandNoise(rng, SFREQ, len(self._map), *MUSCLE_BAND, order=1)

    def __call__(self, efforts: list[Effort], times: np.ndarray) -> np.ndarray:
        """Return the next samples (n_samples, n_channels) in µV."""
        amplitudes = np.ones((len(times), len(self._map)))
        for effort in efforts:
            by_muscle = np.resize(_sides(effort.activity), len(self._map))
            amplitudes += np.outer(_TENSING * self._size * effort.vigour * _time_course(effort, times), by_muscle)
        own_amplitudes = np.sqrt(amplitudes**2 - self._power_elsewhere)
        return np.asarray((own_amplitudes * self._noise(len(times))) @ self._map)


class MovingEyes:
    """Eyes that glance about and blink in every task, mostly towards the side of its hand."""

    def __init__(self, size: float, rng: np.random.Generator) -> None:
        self._size = size
        self._seed = int(rng.integers(2**63))

    def __call__(self, efforts: list[Effort], times: np.ndarray) -> np.ndarray:
        """Return the samples (n_samples, n_channels) in µV."""
        samples = np.zeros((len(times), len(_BLINK_MAP)))
        for effort in efforts:
            gaze, lids = self._movements(effort, times)
            size = self._size * effort.vigour * _time_course(effort, times)
            samples += np.outer(size * gaze, _GAZE_MAP) + np.outer(size * lids, _BLINK_MAP)
        return samples

    def _movements(self, effort: Effort, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the gaze to the right and the closing of the lids. Each effort has a seed of its own."""
        rng = np.random.default_rng([self._seed, abs(round(effort.start * SFREQ))])
        n_saccades = int(effort.activity.max_seconds / _GLANCE_SECONDS[0]) + 1
        onsets = effort.start + np.cumsum(rng.uniform(*_GLANCE_SECONDS, n_saccades))
        left, right = _sides(effort.activity)
        targets = 0.5 * (right - left) + rng.uniform(-0.6, 0.6, n_saccades)
        since_saccades = times[:, None] - onsets
        gaze = np.clip(since_saccades / _SACCADE_SECONDS, 0, 1) @ np.diff(targets, prepend=0)
        closing = np.maximum(since_saccades[:, rng.random(n_saccades) < _BLINK_SHARE], 0) / (2 * _LID_SECONDS)
        lids = (closing**2 * np.exp(2 * (1 - closing))).sum(axis=1)
        return gaze, lids
