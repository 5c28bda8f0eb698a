"""Frequency-domain fNIRS: from the amplitude and phase of modulated light to haemoglobin, as in Rupawala (2020).

Light follows the diffusion equation in a homogeneous half-space with an extrapolated boundary. Lengths are in mm,
wavelengths in nm, and the modulation frequency in MHz.
"""

import math
from collections.abc import Sequence

import numpy as np

from decoders.fnirs.beer_lambert import unmixing_for_paths

_REFRACTIVE_INDEX = 1.33
_SPEED_OF_LIGHT = 299_792.458  # mm per µs, in a vacuum
# Brain tissue at two wavelengths. Other wavelengths are interpolated, or take the nearer one's values.
_WAVELENGTHS = (690.0, 830.0)
_ABSORPTION = (0.0285, 0.0256)  # µa in 1/mm
_SCATTERING = (1.440, 1.070)  # the reduced coefficient µs' in 1/mm
_PERTURBATION = 0.01  # the relative change of absorption over which the Jacobian is taken
_TIKHONOV = 0.01  # the regularisation, as a share of the Hessian


def _index_mismatch() -> float:
    """The factor by which reflection at the surface moves the extrapolated boundary out (Rupawala's eq. 3.4)."""
    critical_cosine = math.sqrt(1 - _REFRACTIVE_INDEX**-2)
    reflectance = ((_REFRACTIVE_INDEX - 1) / (_REFRACTIVE_INDEX + 1)) ** 2
    return (2 / (1 - reflectance) - 1 + critical_cosine**3) / (1 - critical_cosine**2)


def fluence(distance: float, absorption: float, scattering: float, modulation: float) -> complex:
    """The complex fluence on the surface, at a ``distance`` from the source, by the method of images.

    Its amplitude falls with distance, and its argument, the phase lag, grows. The coefficients are in 1/mm.
    """
    diffusion = 1 / (3 * scattering)
    wavenumber = np.sqrt((absorption - 2j * math.pi * modulation * _REFRACTIVE_INDEX / _SPEED_OF_LIGHT) / diffusion)
    source_depth = 1 / scattering
    to_source = math.hypot(distance, source_depth)
    to_image = math.hypot(distance, source_depth + 4 * _index_mismatch() * diffusion)
    waves = np.exp(-wavenumber * to_source) / to_source - np.exp(-wavenumber * to_image) / to_image
    return complex(waves / (4 * math.pi * diffusion))


def jacobian(distance: float, wavelength: float, modulation: float) -> np.ndarray:
    """How optical density and the phase lag in radians change with the whole medium's absorption: (2,), in mm."""
    absorption = float(np.interp(wavelength, _WAVELENGTHS, _ABSORPTION))
    scattering = float(np.interp(wavelength, _WAVELENGTHS, _SCATTERING))
    before = fluence(distance, absorption, scattering, modulation)
    after = fluence(distance, absorption * (1 + _PERTURBATION), scattering, modulation)
    change = np.log(after / before) / (_PERTURBATION * absorption)
    return np.array([-change.real, change.imag])


def reconstruction(wavelengths: Sequence[float], distance: float, modulation: float) -> np.ndarray:
    """The matrix (2, 2 n_wavelengths) from a pair's densities, then its phases in degrees, to µM of HbO and HbR."""
    jacobians = np.array([jacobian(distance, wavelength, modulation) for wavelength in wavelengths])
    inverse = jacobians / ((1 + _TIKHONOV) * (jacobians**2).sum(axis=1, keepdims=True))
    to_absorption = np.hstack((np.diag(inverse[:, 0]), np.diag(inverse[:, 1] * math.pi / 180)))
    return np.asarray(unmixing_for_paths(np.array(wavelengths), np.ones(len(wavelengths))) @ to_absorption)
