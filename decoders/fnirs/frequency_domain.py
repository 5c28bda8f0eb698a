"""From the amplitude and phase of modulated light to haemoglobin, as in Rupawala (2020).

The head is a homogeneous half-space with an extrapolated boundary. Lengths are in mm, and modulation in MHz.
"""

import math
from collections.abc import Sequence

import numpy as np

from decoders.fnirs.beer_lambert import separation

IMAGENT_MHZ = 140.625  # what it starts with
_INDEX = 1.33
_LIGHT = 299_792.458  # mm per µs, in a vacuum
# Brain tissue at 690 and at 830 nm, in 1/mm. Other wavelengths are interpolated, or take the nearer one's.
_WAVELENGTHS, _ABSORPTION, _SCATTERING = (690.0, 830.0), (0.0285, 0.0256), (1.440, 1.070)
_PERTURBATION = 0.01
_TIKHONOV = 0.01  # of the Hessian


def _mismatch() -> float:
    """How much the surface's reflection lengthens the extrapolated boundary (eq. 3.4)."""
    cosine, reflected = math.sqrt(1 - _INDEX**-2), ((_INDEX - 1) / (_INDEX + 1)) ** 2
    return (2 / (1 - reflected) - 1 + cosine**3) / (1 - cosine**2)


def fluence(distance: float, absorption: float, scattering: float, modulation: float) -> complex:
    """At the surface. Its amplitude falls with distance, and its argument, the phase lag, grows."""
    diffusion = 1 / (3 * scattering)
    decay = np.sqrt((absorption - 2j * math.pi * modulation * _INDEX / _LIGHT) / diffusion)
    source, image = (math.hypot(distance, 1 / scattering + beyond) for beyond in (0, 4 * _mismatch() * diffusion))
    return complex((np.exp(-decay * source) / source - np.exp(-decay * image) / image) / (4 * math.pi * diffusion))


def jacobian(distance: float, wavelength: float, modulation: float) -> np.ndarray:
    """How optical density and the phase lag in radians change with the whole medium's absorption: (2,), in mm."""
    absorption, scattering = (float(np.interp(wavelength, _WAVELENGTHS, own)) for own in (_ABSORPTION, _SCATTERING))
    before, after = (fluence(distance, absorption * (1 + by), scattering, modulation) for by in (0, _PERTURBATION))
    change = np.log(after / before) / (_PERTURBATION * absorption)
    return np.array([-change.real, change.imag])


def reconstruction(wavelengths: Sequence[float], distance: float, modulation: float) -> np.ndarray:
    """The matrix (2, 2 n_wavelengths) from a pair's densities, then its phases in degrees, to µM of HbO and HbR."""
    slopes = np.array([jacobian(distance, wavelength, modulation) for wavelength in wavelengths])
    inverse = slopes / ((1 + _TIKHONOV) * (slopes**2).sum(axis=1, keepdims=True))
    to_absorption = np.hstack((np.diag(inverse[:, 0]), np.diag(inverse[:, 1] * math.pi / 180)))
    return np.asarray(separation(np.array(wavelengths), np.ones(len(wavelengths))) @ to_absorption)
