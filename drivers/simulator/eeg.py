"""Simulated EEG: a 1/f background, rhythms that a task weakens, the eyes and mains."""

import numpy as np

from drivers.core.stream import Channel, StreamInfo
from drivers.simulator.intent import Effort, Intent
from drivers.simulator.noise import BandNoise, Blocks, Transients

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
_DROWSINESS = 0.3  # how far alpha wanders with the eyes closed, in log amplitude
_N_RHYTHMS = 7
_GAIN, _SLIP, _DRIFT_SECONDS = 0.2, 0.08, 180.0  # at a drift of 1: in log amplitude, and in radii (about 1 cm)


def _spread(centres: np.ndarray, width: float) -> np.ndarray:
    """How sources at ``centres`` (n_sources, 2) reach the electrodes: (n_sources, n_channels)."""
    squared = ((centres[:, None] - np.array(list(_SITES.values()))) ** 2).sum(axis=2)
    return (1 + squared / width**2) ** -1.5


class Drift:
    """Gel dries and the cap slips: each electrode's gain changes, and it picks up some of its neighbours' places."""

    def __init__(self, size: float, rng: np.random.Generator) -> None:
        sites, turn = np.array(list(_SITES.values())), rng.uniform(0, 2 * np.pi)
        slipped = sites + size * _SLIP * np.array([np.cos(turn), np.sin(turn)])
        moved = np.linalg.solve(_spread(sites, 0.5), _spread(slipped, 0.5).T)  # interpolates between the electrodes
        self._change = moved * np.exp(size * _GAIN * rng.standard_normal(len(sites))) - np.eye(len(sites))

    def __call__(self, samples: np.ndarray, times: np.ndarray) -> np.ndarray:
        return np.asarray(samples + np.minimum(times / _DRIFT_SECONDS, 1)[:, None] * (samples @ self._change))


class SimulatedEeg:
    info = StreamInfo(
        name="sim-eeg",
        kind="eeg",
        sfreq=SFREQ,
        channels=tuple(Channel(name=name, type="eeg", unit="microvolts") for name in _SITES),
    )

    def __init__(
        self, intent: Intent, person: np.random.Generator, rng: np.random.Generator, drift: Drift | None
    ) -> None:
        """``person`` draws the anatomy and ``rng`` everything that differs between sessions."""
        self._intent = intent
        self._rng = rng
        self._drift = drift
        hands = np.array([[-0.5, 0.0], [0.5, 0.0]]) + person.normal(0, 0.04, (2, 2))
        # Mu, then beta a little in front of it, then alpha; left hemisphere first. Last, the foot area's mu.
        self._rhythm_map = np.vstack(
            (
                8 * _spread(hands, 0.35),
                4 * _spread(np.add(hands, (0, 0.1)), 0.3),
                12 * _spread(np.array([[-0.25, -0.8], [0.25, -0.8]]), 0.5),
                4 * _spread(np.array([[0.0, -0.05]]), 0.3),
            )
        )
        self._background_map = 3 * _spread(person.uniform(-1, 1, (_N_BACKGROUND, 2)), 0.4)
        self._hearing_map = _spread(np.array([[0.0, 0.25]]), 0.8)[0]
        left, right = _spread(np.array([[-0.9, 0.9], [0.9, 0.9]]), 0.5)
        self._sideways_map = 120 * (right - left)
        self._blink_map = 160 * _spread(np.array([[0.0, 1.2]]), 0.55)[0]
        self._mains_map = rng.uniform(1, 6, len(_SITES))
        self._electrode_offsets = rng.normal(0, 300, len(_SITES))
        mu, beta = person.uniform(9.5, 11.5), person.uniform(18, 24)
        self._mu = BandNoise(rng, SFREQ, 3, mu - 1.5, mu + 1.5)
        self._beta = BandNoise(rng, SFREQ, 2, beta - 3, beta + 3)
        self._alpha = BandNoise(rng, SFREQ, 2, mu - 1.5, mu + 0.5)
        self._waxing = BandNoise(rng, SFREQ, 4, 0, 0.2)
        # First-order low-passes of equal power, evenly spaced in log frequency, add up to 1/f.
        self._pink = [BandNoise(rng, SFREQ, _N_BACKGROUND, 0, corner, 1) for corner in (0.3, 1.8, 11, 64)]
        self._blinks = Transients(rng, SFREQ, 12, np.hanning(int(0.3 * SFREQ)))
        self.blocks = Blocks(SFREQ, self._block)

    def _block(self, times: np.ndarray) -> np.ndarray:
        """The rhythms, then everything at the electrodes that a task leaves alone."""
        n, mu = len(times), self._mu(len(times))
        motor = np.hstack((mu[:, :2], self._beta(n))) * np.exp(0.2 * self._waxing(n))
        rest = sum(noise(n) for noise in self._pink) @ self._background_map
        rest += np.outer(self._blinks(n), self._blink_map)
        rest += np.outer(np.sin(2 * np.pi * 50 * times), self._mains_map)
        rest += self._electrode_offsets + self._rng.normal(0, 1.5, rest.shape)
        return np.hstack((motor, self._alpha(n), mu[:, 2:], rest))

    def _evoked(self, effort: Effort, times: np.ndarray) -> np.ndarray:
        """What an act adds at the electrodes: (n_samples, n_channels)."""
        act, since = effort.act, times - effort.start
        lasts = (since >= 0) & (times < effort.stop)
        hum = act.steady_state * effort.electrical * np.sin(2 * np.pi * 40 * since) * lasts
        phase = since % 1.8 - 0.6  # five movements in 9 s
        away = np.clip(np.minimum(phase, (0.3 if act.blinks else 0.8) - phase) / 0.1, 0, 1) * (lasts & (since < 9))
        eyes = act.gaze[0] * self._sideways_map + (0.5 * act.gaze[1] + act.blinks) * self._blink_map
        return np.outer(hum, self._hearing_map) + np.outer(away * min(effort.electrical, 1), eyes)

    def take(self, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
        """The next samples (n_samples, n_channels) in µV, and their times."""
        rows, times = self.blocks.take(n_samples)
        depth, samples = np.zeros((n_samples, _N_RHYTHMS)), rows[:, _N_RHYTHMS:]
        for effort in self._intent.between(times[0] - 1, times[-1]):
            act, since = effort.act, times - effort.start
            course = np.clip((since - 0.25) / 0.5, 0, 1) * np.clip(effort.stop + 1 - times, 0, 1)
            strength = min(effort.electrical, 1.5) if act.drowses else effort.electrical
            if act.drowses:
                depth[:, 4:6] -= _DROWSINESS * strength * effort.drowsiness(times)[:, None]
            else:
                course *= np.interp(since, (4, 8), (1, 0.5))  # it fades while the effort goes on
            depth += np.outer(_DESYNCHRONISATION * strength * course, (*act.hands, *act.hands, *act.alpha, act.foot))
            if act.steady_state or act.blinks or any(act.gaze):
                samples = samples + self._evoked(effort, times)
        samples = samples + rows[:, :_N_RHYTHMS] * np.exp(-depth) @ self._rhythm_map
        return (self._drift(samples, times) if self._drift else samples).astype(np.float32), times
