"""Modulated light from the diffusion equation, for a planted change of haemoglobin."""

import numpy as np
from scipy.special import j0

from decoders.core.settings import DEFAULT_MODULATION_MHZ
from decoders.fnirs.beer_lambert import absorption
from decoders.fnirs.frequency_domain import reconstruction
from decoders.fnirs.haemoglobin import HaemoglobinStream

WAVELENGTHS = np.array([690.0, 830.0])
# Rupawala's tissue, in 1/mm at each wavelength.
ABSORPTION = np.array([0.0285, 0.0256])
SCATTERING = np.array([1.440, 1.070])
INDEX = 1.33
SFREQ = 12.5


def surface_fluence(distance: float, mua: np.ndarray, mus: np.ndarray, mhz: float) -> np.ndarray:
    """The complex fluence on a half-space for each of the absorptions ``mua``. Its argument is the phase lag."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    k = (np.arange(500)[:, None] + (nodes + 1) / 2).ravel() * 0.1  # spatial frequencies up to 50 per mm
    mua = mua[..., None]
    mus = mus[..., None]
    reflectance = -1.440 / INDEX**2 + 0.710 / INDEX + 0.668 + 0.0636 * INDEX
    diffusion = 1 / (3 * (mua + mus))
    extrapolation_length = 2 * diffusion * (1 + reflectance) / (1 - reflectance)
    decay = np.sqrt(k**2 + (mua - 2j * np.pi * mhz * INDEX / 299_792.458) / diffusion)
    spectrum = extrapolation_length / diffusion / (1 + decay * extrapolation_length) * np.exp(-decay / (mua + mus))
    return np.asarray(spectrum @ (k * j0(k * distance) * np.tile(weights, 500) * 0.05) / (2 * np.pi))


def measured(hb: np.ndarray, distance: float, mhz: float = DEFAULT_MODULATION_MHZ, tissue: float = 1.0) -> np.ndarray:
    """Two amplitudes and two phases in degrees (n_samples, 4), for changes of HbO and HbR (n_samples, 2) in µM."""
    fluence = surface_fluence(distance, tissue * ABSORPTION + hb @ absorption(WAVELENGTHS).T, SCATTERING, mhz)
    return np.hstack((np.abs(fluence), np.degrees(np.angle(fluence))))


def recovered(samples: np.ndarray, distance: float, mhz: float = DEFAULT_MODULATION_MHZ) -> np.ndarray:
    """HbO and HbR (n_samples, 2) through the live kernels, without their band-pass."""
    unmix = reconstruction(WAVELENGTHS.tolist(), distance, mhz)[None]
    no_filter = np.array([[1.0, 0, 0, 1, 0, 0]])
    stream = HaemoglobinStream(np.arange(4)[None], unmix, True, no_filter, SFREQ, n_phases=2)
    return stream.process(samples, np.arange(len(samples)) / SFREQ).values[:, :, 0]


def worst_error(distance: float, mhz: float, tissue: float = 1.0) -> float:
    """The largest relative error of the recovered change of absorption.

    It is taken over rises and falls of HbO by 0.1 to 3 µM, with HbR going the other way.
    """
    hb = np.outer([0, 0.1, 1, 3, -0.1, -1, -3], [1, -0.3])
    found = recovered(measured(hb, distance, mhz, tissue), distance, mhz)
    to_absorption = absorption(WAVELENGTHS).T
    return float(np.abs((found[1:] @ to_absorption) / (hb[1:] @ to_absorption) - 1).max())
