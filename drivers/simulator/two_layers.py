"""Modulated light in a head of two layers: scalp and skull over brain.

The diffusion equation is solved for each spatial frequency along the surface, and transformed back to a distance from
the source. The fluence is 0 on an extrapolated boundary, and it and its flux are continuous between the layers. Lengths
are in mm.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import j0

_LIGHT_SPEED = 214_000.0  # mm/µs, at a refractive index of 1.4
_BOUNDARY = 5.9  # how far out the extrapolated boundary lies at that index, in diffusion constants
_STEP = 1e-6  # 1/mm of absorption, over which path lengths are taken
_PANEL = 0.1  # 1/mm of spatial frequency, which one rule of Gauss-Legendre quadrature covers
_N_PANELS = 400


class Tissue(NamedTuple):
    """The optical properties of a layer at one wavelength, in 1/mm."""

    absorption: float
    scattering: float  # the reduced coefficient

    @property
    def diffusion(self) -> float:
        """The diffusion constant in mm."""
        return 1 / (3 * self.scattering)


def _quadrature() -> tuple[np.ndarray, np.ndarray]:
    """Return the spatial frequencies in 1/mm at which the transform is summed, and their weights."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    frequencies = (np.arange(_N_PANELS)[:, None] + (nodes + 1) / 2) * _PANEL
    return frequencies.ravel(), np.tile(weights, _N_PANELS) * _PANEL / 2


def _decay(frequencies: np.ndarray, tissue: Tissue, mhz: float) -> np.ndarray:
    """Return the complex rate in 1/mm at which each spatial frequency dies away with depth."""
    loss = tissue.absorption - 2j * np.pi * mhz / _LIGHT_SPEED
    return np.asarray(np.sqrt(frequencies**2 + loss / tissue.diffusion))


def fluence(distances: np.ndarray, top: Tissue, brain: Tissue, thickness: float, mhz: float) -> np.ndarray:
    """Return the complex fluence on the surface at ``distances`` from the source. Its argument is the phase lag."""
    frequencies, weights = _quadrature()
    decay = _decay(frequencies, top, mhz)
    conductance = top.diffusion * decay
    brain_conductance = brain.diffusion * _decay(frequencies, brain, mhz)
    reflection = (conductance - brain_conductance) / (conductance + brain_conductance)  # where the layers meet
    source_depth = 1 / top.scattering
    boundary = _BOUNDARY * top.diffusion

    direct = np.exp(-decay * source_depth) * (1 - np.exp(-2 * decay * boundary)) / (2 * conductance)
    echo = 1 + reflection * np.exp(-2 * decay * (thickness - source_depth))
    reverberation = 1 + reflection * np.exp(-2 * decay * (thickness + boundary))
    spectrum = direct * echo / reverberation
    return np.asarray(j0(np.outer(distances, frequencies)) @ (spectrum * frequencies * weights) / (2 * np.pi))


def partial_paths(distances: np.ndarray, top: Tissue, brain: Tissue, thickness: float, mhz: float) -> np.ndarray:
    """Return the complex path lengths (2, n_distances) in the top layer and in the brain.

    Times a small rise of that layer's absorption, the real part is the rise of optical density, and the imaginary part
    that of the phase lag in radians. The latter is negative: absorption removes the longest paths first.
    """
    before = fluence(distances, top, brain, thickness, mhz)
    darker_top = fluence(distances, top._replace(absorption=top.absorption + _STEP), brain, thickness, mhz)
    darker_brain = fluence(distances, top, brain._replace(absorption=brain.absorption + _STEP), thickness, mhz)
    changes = np.log(np.array([darker_top, darker_brain]) / before) / _STEP
    return np.asarray(-changes.real + 1j * changes.imag)
