"""Simulated fNIRS: the raw intensity of light through scalp and cortex at two wavelengths."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from drivers.core.stream import Channel, StreamInfo, optical_name
from drivers.simulator.intent import Intent
from drivers.simulator.noise import BandNoise, Blocks, Transients
from drivers.simulator.patients.hearing import HBO_BY_AREA
from drivers.simulator.unkind.scalp_blood import ScalpBlood

SFREQ = 10.0
_WAVELENGTHS = (760.0, 850.0)
_ABSORPTION = np.array([[1.35e-4, 3.57e-4], [2.44e-4, 1.59e-4]])  # 1/mm per µM of HbO and HbR, a row per wavelength
_PATHLENGTH_FACTORS = np.array([6.0, 5.4])  # the light's path per mm of distance, at each wavelength
_RESPONSE = 0.7  # µM of HbO in the best-placed pair, at an effort of 1
_RESPONSE_SECONDS = 45  # for which an effort is still felt after its end
SCALP_FLUCTUATION = 0.3  # µM of HbO in a patch of scalp, as a standard deviation
SCALP_HBR = 0.15  # the change of HbR in the scalp, as a share of that of HbO
CORTEX_HBR = -0.3  # likewise
_DIP = 0.12  # µM of HbO that a standard deviation of drowsiness takes away
_DIP_LAG = 8.0  # seconds
# Positions are in mm on a flat head, left hemisphere first.
_HAND_AREAS = np.array([[-55.0, 0.0], [55.0, 0.0]])
# The foot area, the two frontal areas and the two temporal ones.
_OTHER_AREAS = np.array([[0.0, -5.0], [-45.0, 45.0], [45.0, 45.0], [-80.0, -35.0], [80.0, -35.0]])


class _Pair(NamedTuple):
    """A source and a detector, with their distance and midpoint in mm."""

    source: str
    detector: str
    distance: float
    x: float
    y: float


class Causes(NamedTuple):
    """What a change of optical density comes from. The blood is in µM of HbO (n_samples, n_pairs)."""

    systemic: np.ndarray | None = None  # in all tissue alike
    scalp: np.ndarray | None = None
    cortex: np.ndarray | None = None
    motion: np.ndarray | None = None  # (n_samples,) the cap's jolts


def _probe() -> list[_Pair]:
    """Lay out the probe: over each hand area two sources, each with four long pairs and a short one."""
    pairs = []
    for side, (x, _) in enumerate(_HAND_AREAS.tolist()):
        for row, y in enumerate((21.0, -21.0)):
            source = 2 * side + row + 1
            for corner, (dx, dy) in enumerate(((-1, 1), (1, 1), (-1, -1), (1, -1))):
                detector = 6 * side + 2 * row + corner + 1
                pairs.append(_Pair(f"S{source}", f"D{detector}", 30.0, x + 10.5 * dx, y + 10.5 * dy))
            pairs.append(_Pair(f"S{source}", f"D{12 + source}", 8.0, x + 4, y))
    return pairs


_PAIRS = _probe()
DISTANCES = np.array([pair.distance for pair in _PAIRS])
_MIDPOINTS = np.array([(pair.x, pair.y) for pair in _PAIRS])
IS_LONG = DISTANCES > 15


def _channels() -> tuple[Channel, ...]:
    channels = []
    for pair in _PAIRS:
        for wavelength in _WAVELENGTHS:
            channel = Channel(
                name=optical_name(pair.source, pair.detector, "intensity", wavelength),
                type="intensity",
                unit="V",
                source=pair.source,
                detector=pair.detector,
                wavelength=wavelength,
                distance=pair.distance,
                position=(pair.x, pair.y, 0.0),
            )
            channels.append(channel)
    return tuple(channels)


def _sensitivity(centres: np.ndarray, width: float) -> np.ndarray:
    """Return the weights (n_patches, n_pairs) with which the pairs see patches at ``centres`` (n_patches, 2)."""
    squared_distances = ((centres[:, None] - _MIDPOINTS) ** 2).sum(axis=2)
    return np.exp(-squared_distances / (2 * width**2))


def _long_pairs_only(weights: np.ndarray) -> np.ndarray:
    """Set the short pairs' weights to 0, since their light does not reach the cortex."""
    return np.where(IS_LONG, weights, 0.0)


def _step_response(seconds: np.ndarray) -> np.ndarray:
    """Return the integral of a haemodynamic response that peaks after 5 s and undershoots around 15 s."""
    seconds = np.maximum(seconds, 0)
    return (gammainc(6, seconds) - gammainc(16, seconds) / 6) * 1.2


def optical_density(hbo: np.ndarray, hbr: np.ndarray) -> np.ndarray:
    """Convert µM (n_samples, n_pairs) to natural-log optical density (n_samples, n_pairs, 2 wavelengths)."""
    return np.stack((hbo, hbr), axis=2) @ _ABSORPTION.T * _PATHLENGTH_FACTORS * DISTANCES[:, None]


class SimulatedFnirs:
    """The participant's continuous-wave fNIRS, which follows the efforts in ``intent``.

    ``person_rng`` draws the anatomy, and ``session_rng`` everything that differs between sessions. The order of the
    draws decides what signal a seed gives.
    """

    info = StreamInfo(name="sim-fnirs", kind="fnirs", sfreq=SFREQ, channels=_channels())

    def __init__(
        self,
        intent: Intent,
        person_rng: np.random.Generator,
        session_rng: np.random.Generator,
        scalp_blood: ScalpBlood | None,
    ) -> None:
        self._intent = intent
        self._rng = session_rng
        self._scalp_blood = scalp_blood
        n_pairs = len(_PAIRS)

        # Each map holds the weights with which the pairs see a source of signal.
        hand_map = _long_pairs_only(_sensitivity(_HAND_AREAS + person_rng.normal(0, 4, (2, 2)), 22))
        self._area_map = np.vstack((hand_map, _long_pairs_only(_sensitivity(_OTHER_AREAS, 25))))
        self._response_delay = person_rng.uniform(0, 1)
        self._heart_hz = person_rng.uniform(1.0, 1.3)
        self._scalp_gains = person_rng.uniform(0.7, 1.3, n_pairs)
        self._scalp_map = _sensitivity(_MIDPOINTS[~IS_LONG], 30)
        self._cortex_map = _long_pairs_only(np.vstack((_sensitivity(_MIDPOINTS[IS_LONG], 12) * 0.5, hand_map)))
        self._baseline_volts = session_rng.lognormal(-1.5, 0.4, (n_pairs, 2)) * np.where(IS_LONG, 1, 5)[:, None]
        self._motion_map = session_rng.normal(0, 0.02, n_pairs)

        self._breathing = BandNoise(session_rng, SFREQ, 1, 0.22, 0.28)
        self._mayer_waves = BandNoise(session_rng, SFREQ, 1, 0.085, 0.115)
        self._heart_phase = BandNoise(session_rng, SFREQ, 1, 0, 0.1)
        self._scalp = BandNoise(session_rng, SFREQ, len(self._scalp_map), 0, 0.05)
        self._cortex = BandNoise(session_rng, SFREQ, len(self._cortex_map), 0, 0.08)
        self._drift = BandNoise(session_rng, SFREQ, 2 * n_pairs, 0, 0.002)
        # A motion artefact is a jolt of the cap, which then settles back.
        seconds = np.arange(int(60 * SFREQ)) / SFREQ
        self._motion = Transients(session_rng, SFREQ, 0.5, np.exp(-seconds / 0.5) + 0.1 * np.exp(-seconds / 12))
        self.blocks = Blocks(SFREQ, self._resting_block)

    def _resting_block(self, times: np.ndarray) -> np.ndarray:
        """Generate the changes of the light that do not depend on the task."""
        n_samples = len(times)
        pulse = np.sin(2 * np.pi * self._heart_hz * times[:, None] + 2 * self._heart_phase(n_samples))
        systemic_hbo = 0.3 * pulse + 0.15 * self._breathing(n_samples) + 0.3 * self._mayer_waves(n_samples)
        local_hbo = SCALP_FLUCTUATION * self._scalp(n_samples) @ self._scalp_map
        scalp_hbo = (systemic_hbo + local_hbo) * self._scalp_gains
        cortex_hbo = 0.1 * self._cortex(n_samples) @ self._cortex_map
        density = optical_density(scalp_hbo + cortex_hbo, SCALP_HBR * scalp_hbo + CORTEX_HBR * cortex_hbo)
        motion = self._motion(n_samples)
        density += np.outer(motion, self._motion_map)[:, :, None]
        density += 0.01 * self._drift(n_samples).reshape(density.shape) * (DISTANCES[:, None] / 30)
        detector_noise = self._rng.normal(0, 1, density.shape) * np.where(IS_LONG, 2e-3, 4e-4)[:, None]
        causes = Causes(systemic_hbo * self._scalp_gains, local_hbo * self._scalp_gains, cortex_hbo, motion)
        return self._at_rest(density + detector_noise, causes)

    def _task_hbo(self, times: np.ndarray) -> np.ndarray:
        """Return the change of HbO in µM (n_samples, n_pairs) that the efforts and the sounds cause."""
        hbo = np.zeros((len(times), len(_PAIRS)))
        delayed = times - self._response_delay
        for effort in self._intent.between(times[0] - _RESPONSE_SECONDS, times[-1]):
            activity = effort.activity
            time_course = _step_response(delayed - effort.start) - _step_response(delayed - effort.stop)
            per_area = np.array([*activity.hand_hbo, activity.foot_hbo, *activity.frontal_hbo, *activity.temporal_hbo])
            hbo += np.outer(_RESPONSE * effort.hbo_strength * time_course, per_area @ self._area_map)
            if activity.drowsy:
                dip = _DIP * effort.hbo_strength * effort.drowsiness(times - _DIP_LAG)
                hbo[:, IS_LONG] -= dip[:, None]
        for sound in self._intent.hearing.between(times[0] - _RESPONSE_SECONDS, times[-1]):
            time_course = _step_response(delayed - sound.start) - _step_response(delayed - sound.stop)
            hbo += np.outer(_RESPONSE * sound.strength * time_course, HBO_BY_AREA @ self._area_map)
        return hbo

    def take(self, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the next samples (n_samples, n_channels) in volts at the detector, and their times."""
        resting, times = self.blocks.take(n_samples)
        hbo = self._task_hbo(times)
        changes = resting + self._changes(optical_density(hbo, CORTEX_HBR * hbo), Causes(cortex=hbo))
        if self._scalp_blood:
            efforts = self._intent.between(times[0] - _RESPONSE_SECONDS, times[-1])
            scalp_hbo = self._scalp_blood(efforts, times) @ self._scalp_map * self._scalp_gains
            changes += self._changes(optical_density(scalp_hbo, SCALP_HBR * scalp_hbo), Causes(scalp=scalp_hbo))
        samples = self._detect(changes)
        return samples.astype(np.float32), times

    def _changes(self, density: np.ndarray, causes: Causes) -> np.ndarray:
        """Return the changes of the light that this instrument measures, which are those of optical density."""
        return density

    def _at_rest(self, density: np.ndarray, causes: Causes) -> np.ndarray:
        """Return the ``_changes`` of a resting block, with any further noise of the instrument."""
        return density

    def _detect(self, changes: np.ndarray) -> np.ndarray:
        """Convert optical density (n_samples, n_pairs, 2 wavelengths) to the stream's columns."""
        return np.asarray(self._baseline_volts * np.exp(-changes)).reshape(len(changes), -1)
