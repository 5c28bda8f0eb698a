"""Simulated frequency-domain fNIRS: the same blood, seen as the amplitude and phase of modulated light."""

from dataclasses import replace

import numpy as np

from drivers.core.stream import optical_name
from drivers.simulator.intent import Intent
from drivers.simulator.light import DISTANCES, PATH, SimulatedLight

# The tissue at 760 and 850 nm, in 1/mm, and the speed of light in it, in mm/µs. A decoder is told none of it.
_ABSORPTION, _SCATTERING, _SPEED = np.array([0.024, 0.023]), np.array([1.2, 1.05]), 214_000.0
_PHASE_NOISE = 0.05  # degrees


class ModulatedLight(SimulatedLight):
    """Phase is the lag in degrees from 0 to 360. Some channels rest at the edge, and so wrap back and forth."""

    info = replace(
        SimulatedLight.info,
        channels=SimulatedLight.info.channels
        + tuple(
            replace(c, name=optical_name(c.source, c.detector, "phase", c.wavelength), type="phase", unit="degrees")
            for c in SimulatedLight.info.channels
        ),
    )

    def __init__(
        self,
        intent: Intent,
        person: np.random.Generator,
        rng: np.random.Generator,
        mhz: float,
        own: np.random.Generator,
    ) -> None:
        super().__init__(intent, person, rng)
        self._omega, self._own = 2 * np.pi * mhz / _SPEED, own
        self._cables = own.uniform(0, 360, (len(DISTANCES), 2)) * (own.random((len(DISTANCES), 2)) < 0.8)

    def _wave(self, absorption: np.ndarray) -> np.ndarray:
        """The log of the reflectance of a half-space, far from the source: its amplitude, and i times its lag."""
        reach = np.sqrt(3 * (absorption + _SCATTERING) * (absorption - 1j * self._omega)) * DISTANCES[:, None]
        return np.asarray(np.log(1 + reach) - reach)

    def _detect(self, density: np.ndarray) -> np.ndarray:
        change = self._wave(_ABSORPTION + density / (PATH * DISTANCES[:, None])) - self._wave(_ABSORPTION)
        phase = self._cables + np.degrees(change.imag) + self._own.normal(0, _PHASE_NOISE, density.shape)
        return np.hstack((super()._detect(-change.real), (phase % 360).reshape(len(density), -1)))
