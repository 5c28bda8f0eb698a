"""Simulated frequency-domain fNIRS: the same haemodynamics, seen in the amplitude and phase of modulated light."""

from dataclasses import replace

import numpy as np

from drivers.core.stream import Channel, optical_name
from drivers.simulator.fnirs import DISTANCES, PATHLENGTH_FACTORS, SimulatedFnirs
from drivers.simulator.intent import Intent
from drivers.simulator.unkind.scalp_blood import ScalpBlood

# The optical properties of the tissue. A decoder is told none of them.
_ABSORPTION = np.array([0.024, 0.023])  # 1/mm, at 760 and 850 nm
_SCATTERING = np.array([1.2, 1.05])  # likewise
_LIGHT_SPEED = 214_000.0  # mm/µs
_PHASE_NOISE = 0.05  # degrees


def _phase_channel(channel: Channel) -> Channel:
    name = optical_name(channel.source, channel.detector, "phase", channel.wavelength)
    return replace(channel, name=name, type="phase", unit="degrees")


class FrequencyDomainFnirs(SimulatedFnirs):
    """The participant's fNIRS from an instrument that modulates its light at ``mhz``: amplitudes, then phases.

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
        self._omega_over_speed = 2 * np.pi * mhz / _LIGHT_SPEED  # 1/mm
        self._phase_rng = phase_rng
        shape = (len(DISTANCES), 2)
        cable_lags = phase_rng.uniform(0, 360, shape)
        self._phase_offsets = np.where(phase_rng.random(shape) < 0.8, cable_lags, 0.0)

    def _log_reflectance(self, absorption: np.ndarray) -> np.ndarray:
        """Return the complex log of a half-space's reflectance, far from the source: log amplitude + i × phase lag."""
        wavenumber = np.sqrt(3 * (absorption + _SCATTERING) * (absorption - 1j * self._omega_over_speed))
        exponent = wavenumber * DISTANCES[:, None]
        return np.asarray(np.log(1 + exponent) - exponent)

    def _detect(self, density: np.ndarray) -> np.ndarray:
        absorption = _ABSORPTION + density / (PATHLENGTH_FACTORS * DISTANCES[:, None])
        change = self._log_reflectance(absorption) - self._log_reflectance(_ABSORPTION)
        amplitudes = super()._detect(-change.real)
        phases = self._phase_offsets + np.degrees(change.imag) + self._phase_rng.normal(0, _PHASE_NOISE, density.shape)
        return np.hstack((amplitudes, (phases % 360).reshape(len(density), -1)))
