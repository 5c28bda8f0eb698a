"""Simulated fNIRS: raw light through scalp and cortex at two wavelengths."""

import numpy as np
from scipy.special import gammainc

from drivers.core.stream import Channel, StreamInfo, optical_name
from drivers.simulator.intent import Intent
from drivers.simulator.noise import BandNoise, Blocks, Transients

SFREQ = 10.0
_WAVELENGTHS = (760.0, 850.0)
# Absorption in 1/mm per µM of HbO and HbR at each wavelength, and the light's path per mm of distance.
_ABSORPTION = np.array([[1.35e-4, 3.57e-4], [2.44e-4, 1.59e-4]])
PATH = np.array([6.0, 5.4])
_RESPONSE = 0.7  # µM of HbO in the best-placed pair, at an effort of 1
_DIP = 0.12  # µM of HbO that a standard deviation of drowsiness takes away
_DIP_LAG = 8.0  # seconds
_HAND_AREAS = np.array([[-55.0, 0.0], [55.0, 0.0]])  # mm on a flat head, left hemisphere first
_OTHER_AREAS = np.array([[0.0, -5.0], [-45.0, 45.0], [45.0, 45.0], [-80.0, -35.0], [80.0, -35.0]])  # as in `Act`


def _probe() -> list[tuple[str, str, float, float, float]]:
    """Source, detector, distance and midpoint: per side, two sources with four long pairs and a short one."""
    pairs = []
    for side, (x0, _) in enumerate(_HAND_AREAS.tolist()):
        for row, y in enumerate((21.0, -21.0)):
            source = 2 * side + row + 1
            for corner, (dx, dy) in enumerate(((-1, 1), (1, 1), (-1, -1), (1, -1))):
                detector = 6 * side + 2 * row + corner + 1
                pairs.append((f"S{source}", f"D{detector}", 30.0, x0 + 10.5 * dx, y + 10.5 * dy))
            pairs.append((f"S{source}", f"D{12 + source}", 8.0, x0 + 4, y))
    return pairs


_PAIRS = _probe()
DISTANCES = np.array([pair[2] for pair in _PAIRS])
_MIDDLES = np.array([pair[3:] for pair in _PAIRS])
_LONG = DISTANCES > 15


def _spread(centres: np.ndarray, width: float) -> np.ndarray:
    """How patches at ``centres`` (n_patches, 2) reach the pairs: (n_patches, n_pairs)."""
    return np.exp(-((centres[:, None] - _MIDDLES) ** 2).sum(axis=2) / (2 * width**2))


def _step_response(seconds: np.ndarray) -> np.ndarray:
    """The integral of a response that peaks 5 s after a brief event and undershoots around 15 s."""
    seconds = np.maximum(seconds, 0)
    return (gammainc(6, seconds) - gammainc(16, seconds) / 6) * 1.2


class SimulatedLight:
    info = StreamInfo(
        name="sim-fnirs",
        kind="fnirs",
        sfreq=SFREQ,
        channels=tuple(
            Channel(
                name=optical_name(source, detector, "intensity", wavelength),
                type="intensity",
                unit="V",
                source=source,
                detector=detector,
                wavelength=wavelength,
                distance=distance,
                position=(x, y, 0.0),
            )
            for source, detector, distance, x, y in _PAIRS
            for wavelength in _WAVELENGTHS
        ),
    )

    def __init__(self, intent: Intent, person: np.random.Generator, rng: np.random.Generator) -> None:
        """``person`` draws the anatomy and ``rng`` everything that differs between sessions."""
        self._intent = intent
        self._rng = rng
        n_pairs = len(_PAIRS)
        self._hand_map = _spread(_HAND_AREAS + person.normal(0, 4, (2, 2)), 22) * _LONG
        self._area_map = np.vstack((self._hand_map, _spread(_OTHER_AREAS, 25) * _LONG))
        self._delay = person.uniform(0, 1)
        self._heart = person.uniform(1.0, 1.3)
        self._scalp_share = person.uniform(0.7, 1.3, n_pairs)
        self._scalp_map = _spread(_MIDDLES[~_LONG], 30)
        self._cortex_map = np.vstack((_spread(_MIDDLES[_LONG], 12) * 0.5, self._hand_map)) * _LONG
        self._brightness = rng.lognormal(-1.5, 0.4, (n_pairs, 2)) * np.where(_LONG, 1, 5)[:, None]
        self._motion_map = rng.normal(0, 0.02, n_pairs)
        self._breathing = BandNoise(rng, SFREQ, 1, 0.22, 0.28)
        self._mayer = BandNoise(rng, SFREQ, 1, 0.085, 0.115)
        self._heart_phase = BandNoise(rng, SFREQ, 1, 0, 0.1)
        self._scalp = BandNoise(rng, SFREQ, len(self._scalp_map), 0, 0.05)
        self._cortex = BandNoise(rng, SFREQ, len(self._cortex_map), 0, 0.08)
        self._drift = BandNoise(rng, SFREQ, 2 * n_pairs, 0, 0.002)
        seconds = np.arange(int(60 * SFREQ)) / SFREQ
        # A jolt of the cap, which then settles back.
        self._motion = Transients(rng, SFREQ, 0.5, np.exp(-seconds / 0.5) + 0.1 * np.exp(-seconds / 12))
        self.blocks = Blocks(SFREQ, self._block)

    @staticmethod
    def _density(hbo: np.ndarray, hbr: np.ndarray) -> np.ndarray:
        """µM (n_samples, n_pairs) to natural-log attenuation (n_samples, n_pairs, 2 wavelengths)."""
        return np.stack((hbo, hbr), axis=2) @ _ABSORPTION.T * PATH * DISTANCES[:, None]

    def _block(self, times: np.ndarray) -> np.ndarray:
        """The attenuation that does not depend on the task."""
        n = len(times)
        pulse = np.sin(2 * np.pi * self._heart * times[:, None] + 2 * self._heart_phase(n))
        systemic = 0.3 * pulse + 0.15 * self._breathing(n) + 0.3 * self._mayer(n)
        scalp = (systemic + 0.3 * self._scalp(n) @ self._scalp_map) * self._scalp_share
        cortex = 0.1 * self._cortex(n) @ self._cortex_map
        density = self._density(scalp + cortex, 0.15 * scalp - 0.3 * cortex)
        density += np.outer(self._motion(n), self._motion_map)[:, :, None]
        density += 0.01 * self._drift(n).reshape(density.shape) * (DISTANCES[:, None] / 30)
        return density + self._rng.normal(0, 1, density.shape) * np.where(_LONG, 2e-3, 4e-4)[:, None]

    def take(self, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
        """The next samples (n_samples, n_channels) in volts at the detector, and their times."""
        density, times = self.blocks.take(n_samples)
        hbo = np.zeros((n_samples, len(_PAIRS)))
        for effort in self._intent.between(times[0] - 45, times[-1]):
            late = times - self._delay
            course = _step_response(late - effort.start) - _step_response(late - effort.stop)
            act = effort.act
            aucs = np.array([*act.hand_blood, act.foot_blood, *act.front_blood, *act.temporal_blood])
            hbo += np.outer(_RESPONSE * effort.vascular * course, aucs @ self._area_map)
            if act.drowses:
                hbo -= np.outer(_DIP * effort.vascular * effort.drowsiness(times - _DIP_LAG), _LONG)
        return self._detect(density + self._density(hbo, -0.3 * hbo)).astype(np.float32), times

    def _detect(self, density: np.ndarray) -> np.ndarray:
        """From attenuation (n_samples, n_pairs, 2 wavelengths) to the stream's columns."""
        return np.asarray(self._brightness * np.exp(-density)).reshape(len(density), -1)
