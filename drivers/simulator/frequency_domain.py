"""Simulated frequency-domain fNIRS: the same haemodynamics, seen in the amplitude and phase of modulated light."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drivers.core.stream import Channel, optical_name
from drivers.simulator.fnirs import (
    CORTEX_HBR,
    DISTANCES,
    IS_LONG,
    SCALP_FLUCTUATION,
    SCALP_HBR,
    SFREQ,
    Causes,
    SimulatedFnirs,
    optical_density,
)
from drivers.simulator.intent import Intent
from drivers.simulator.noise import BandNoise
from drivers.simulator.two_layers import Tissue, partial_paths
from drivers.simulator.unkind.scalp_blood import ScalpBlood

# The head at 760 and 850 nm. A decoder is told nothing of it.
_SCALP_AND_SKULL = (Tissue(0.014, 1.0), Tissue(0.014, 0.9))
_BRAIN = (Tissue(0.024, 1.2), Tissue(0.023, 1.05))
_THICKNESS = (10.0, 14.0)  # mm of scalp and skull, in the range of which a person's lies

# Degrees in a sample. A real Imagent's recording at 62.5 Hz has 1.0° on the median of its ten brightest channels, and
# 0.45° on the best. That noise is white, so at 10 Hz it is 2.5 times less.
_LONG_NOISE = 0.4
_SHORT_NOISE = 0.18
# Degrees. These two are assumed: beside the brain's response, they are about as large as those of the amplitude.
_DRIFT = 0.2
_JOLT = 0.4

# In real short pairs, the local fluctuation of HbR is 0.3 to 0.6 times that of HbO, and hardly correlates with it.
_OWN_SCALP_HBR = 0.4 * SCALP_FLUCTUATION


class _Lags(NamedTuple):
    """Degrees of phase lag per unit of optical density (n_pairs, 2 wavelengths), by where the absorption changes."""

    everywhere: np.ndarray
    scalp: np.ndarray  # and skull
    brain: np.ndarray


def _lags_per_density(thickness: float, mhz: float) -> _Lags:
    distances, by_pair = np.unique(DISTANCES, return_inverse=True)
    by_wavelength = []
    for top, brain in zip(_SCALP_AND_SKULL, _BRAIN, strict=True):
        in_top, in_brain = partial_paths(distances, top, brain, thickness, mhz)
        by_wavelength.append([in_top + in_brain, in_top, in_brain])
    paths = np.array(by_wavelength).transpose(1, 2, 0)[:, by_pair]
    return _Lags(*np.degrees(paths.imag / paths.real))


def _phase_channel(channel: Channel) -> Channel:
    name = optical_name(channel.source, channel.detector, "phase", channel.wavelength)
    return replace(channel, name=name, type="phase", unit="degrees")


class FrequencyDomainFnirs(SimulatedFnirs):
    """The participant's fNIRS from an instrument that modulates its light at ``mhz``: amplitudes, then phases.

    The amplitudes are those of the continuous-wave instrument. What a layer's blood does to them is turned into phase
    by that layer's path lengths, so phase sees more of the brain and less of the scalp. With ``scalp_blood``, the
    scalp's HbR also fluctuates by itself, so the two wavelengths alone cannot tell the layers apart.

    Phase is the lag in degrees from 0 to 360. Some channels rest at 0, and so wrap back and forth. ``phase_rng`` draws
    the phases' offsets and noise.
    """

    info = replace(
        SimulatedFnirs.info,
        channels=SimulatedFnirs.info.channels + tuple(map(_phase_channel, SimulatedFnirs.info.channels)),
    )

    def __init__(
        self,
        intent: Intent,
        person_rng: np.random.Generator,
        session_rng: np.random.Generator,
        scalp_blood: ScalpBlood | None,
        mhz: float,
        phase_rng: np.random.Generator,
    ) -> None:
        super().__init__(intent, person_rng, session_rng, scalp_blood)
        self._lags = _lags_per_density(person_rng.uniform(*_THICKNESS), mhz)
        self._phase_rng = phase_rng
        shape = (len(DISTANCES), 2)
        cable_lags = phase_rng.uniform(0, 360, shape)
        self._phase_offsets = np.where(phase_rng.random(shape) < 0.8, cable_lags, 0.0)
        self._phase_jolts = phase_rng.normal(0, _JOLT, len(DISTANCES))
        self._phase_drift = BandNoise(phase_rng, SFREQ, 2 * len(DISTANCES), 0, 0.002)
        self._scalp_hbr = BandNoise(phase_rng, SFREQ, len(self._scalp_map), 0, 0.05)

    def _changes(self, density: np.ndarray, causes: Causes) -> np.ndarray:
        """Return optical density and phase lag in degrees: (n_samples, 2, n_pairs, 2 wavelengths)."""
        lags = np.zeros(density.shape)
        layers = ((causes.systemic, SCALP_HBR), (causes.scalp, SCALP_HBR), (causes.cortex, CORTEX_HBR))
        for (hbo, hbr_share), per_density in zip(layers, self._lags, strict=True):
            if hbo is not None:
                lags += per_density * optical_density(hbo, hbr_share * hbo)
        if causes.motion is not None:
            lags += np.outer(causes.motion, self._phase_jolts)[:, :, None]
        return np.stack((density, lags), axis=1)

    def _at_rest(self, density: np.ndarray, causes: Causes) -> np.ndarray:
        changes = self._changes(density, causes)
        noise = self._phase_rng.normal(0, 1, density.shape) * np.where(IS_LONG, _LONG_NOISE, _SHORT_NOISE)[:, None]
        changes[:, 1] += noise + _DRIFT * self._phase_drift(len(density)).reshape(density.shape)
        patches = _OWN_SCALP_HBR * self._scalp_hbr(len(density))
        if self._scalp_blood:
            hbr = self._scalp_blood.size * patches @ self._scalp_map * self._scalp_gains
            in_scalp = optical_density(np.zeros(hbr.shape), hbr)
            changes += np.stack((in_scalp, self._lags.scalp * in_scalp), axis=1)
        return changes

    def _detect(self, changes: np.ndarray) -> np.ndarray:
        phases = (self._phase_offsets + changes[:, 1]) % 360
        return np.hstack((super()._detect(changes[:, 0]), phases.reshape(len(changes), -1)))
