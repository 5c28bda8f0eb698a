"""Simulated EEG: a 1/f background, rhythms that imagery weakens, blinks and mains."""

import numpy as np

from drivers.simulator.intent import Intent
from drivers.simulator.noise import BandNoise, Blocks, Transients
from drivers.stream import Channel, StreamInfo

SFREQ = 256.0
# A flat head: x runs to the right ear, y to the nose, and the line through T7, Fpz and T8 is radius 1.
_SITES = {
    "Fp1": (-0.31, 0.95), "Fp2": (0.31, 0.95), "F7": (-0.81, 0.59), "F3": (-0.41, 0.52), "Fz": (0.0, 0.5),
    "F4": (0.41, 0.52), "F8": (0.81, 0.59), "FC5": (-0.72, 0.28), "FC3": (-0.48, 0.26), "FC1": (-0.24, 0.25),
    "FC2": (0.24, 0.25), "FC4": (0.48, 0.26), "FC6": (0.72, 0.28), "T7": (-1.0, 0.0), "C3": (-0.5, 0.0),
    "C1": (-0.25, 0.0), "Cz": (0.0, 0.0), "C2": (0.25, 0.0), "C4": (0.5, 0.0), "T8": (1.0, 0.0),
    "CP5": (-0.72, -0.28), "CP3": (-0.48, -0.26), "CP1": (-0.24, -0.25), "CP2": (0.24, -0.25),
    "CP4": (0.48, -0.26), "CP6": (0.72, -0.28), "P3": (-0.41, -0.52), "Pz": (0.0, -0.5), "P4": (0.41, -0.52),
    "O1": (-0.31, -0.95), "Oz": (0.0, -1.0), "O2": (0.31, -0.95),
}  # fmt: skip
_N_BACKGROUND = 48
_DESYNCHRONISATION = 0.42  # fall in log amplitude over the opposite hemisphere, at an effort of 1
_SAME_SIDE = 0.25  # the share of it over the hemisphere on the hand's own side


def _spread(centres: np.ndarray, width: float) -> np.ndarray:
    """How sources at ``centres`` (n_sources, 2) reach the electrodes: (n_sources, n_channels)."""
    squared = ((centres[:, None] - np.array(list(_SITES.values()))) ** 2).sum(axis=2)
    return (1 + squared / width**2) ** -1.5


class SimulatedEeg:
    info = StreamInfo(
        name="sim-eeg",
        kind="eeg",
        sfreq=SFREQ,
        channels=tuple(Channel(name=name, type="eeg", unit="microvolts") for name in _SITES),
    )

    def __init__(self, intent: Intent, person: np.random.Generator, rng: np.random.Generator) -> None:
        """``person`` draws the anatomy and ``rng`` everything that differs between sessions."""
        self._intent = intent
        self._rng = rng
        hands = np.array([[-0.5, 0.0], [0.5, 0.0]]) + person.normal(0, 0.04, (2, 2))
        # Mu, then beta a little in front of it; left hemisphere first.
        self._motor_map = np.vstack((8 * _spread(hands, 0.35), 4 * _spread(np.add(hands, (0, 0.1)), 0.3)))
        self._background_map = 3 * _spread(person.uniform(-1, 1, (_N_BACKGROUND, 2)), 0.4)
        self._alpha_map = 12 * _spread(np.array([[-0.25, -0.8], [0.25, -0.8]]), 0.5)
        self._blink_map = 160 * _spread(np.array([[0.0, 1.2]]), 0.55)[0]
        self._mains_map = rng.uniform(1, 6, len(_SITES))
        self._electrode_offsets = rng.normal(0, 300, len(_SITES))
        mu, beta = person.uniform(9.5, 11.5), person.uniform(18, 24)
        self._mu = BandNoise(rng, SFREQ, 2, mu - 1.5, mu + 1.5)
        self._beta = BandNoise(rng, SFREQ, 2, beta - 3, beta + 3)
        self._alpha = BandNoise(rng, SFREQ, 2, mu - 1.5, mu + 0.5)
        self._waxing = BandNoise(rng, SFREQ, 4, 0, 0.2)
        # First-order low-passes of equal power, evenly spaced in log frequency, add up to 1/f.
        self._pink = [BandNoise(rng, SFREQ, _N_BACKGROUND, 0, corner, 1) for corner in (0.3, 1.8, 11, 64)]
        self._blinks = Transients(rng, SFREQ, 12, np.hanning(int(0.3 * SFREQ)))
        self.blocks = Blocks(SFREQ, self._block)

    def _block(self, times: np.ndarray) -> np.ndarray:
        """The four motor rhythms, then everything at the electrodes that imagery leaves alone."""
        n = len(times)
        motor = np.hstack((self._mu(n), self._beta(n))) * np.exp(0.2 * self._waxing(n))
        rest = sum(noise(n) for noise in self._pink) @ self._background_map + self._alpha(n) @ self._alpha_map
        rest += np.outer(self._blinks(n), self._blink_map)
        rest += np.outer(np.sin(2 * np.pi * 50 * times), self._mains_map)
        return np.hstack((motor, rest + self._electrode_offsets + self._rng.normal(0, 1.5, rest.shape)))

    def take(self, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
        """The next samples (n_samples, n_channels) in µV, and their times."""
        rows, times = self.blocks.take(n_samples)
        depth = np.zeros((n_samples, 2))
        for effort in self._intent.between(times[0] - 1, times[-1]):
            since = times - effort.start
            course = np.clip((since - 0.25) / 0.5, 0, 1) * np.clip(effort.stop + 1 - times, 0, 1)
            course *= np.interp(since, (4, 8), (1, 0.5))  # it fades while the imagery goes on
            sides = np.where(np.arange(2) == effort.hemisphere, 1, _SAME_SIDE)
            depth += np.outer(_DESYNCHRONISATION * effort.electrical * course, sides)
        motor = rows[:, :4] * np.tile(np.exp(-depth), 2)
        return (rows[:, 4:] + motor @ self._motor_map).astype(np.float32), times
