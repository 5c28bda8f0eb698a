"""The modified Beer-Lambert law: from natural-log optical density to µM of HbO and HbR."""

import math
from functools import cache
from importlib.resources import files

import numpy as np

from decoders.errors import DecoderError

_ADULT_AGE = 25.0
_MOST_NOISE_GAIN = 100.0


@cache
def _table() -> np.ndarray:
    return np.loadtxt(files("decoders.fnirs").joinpath("extinction.csv").read_text("ascii").splitlines(), delimiter=",")


def absorption(wavelengths: np.ndarray) -> np.ndarray:
    """Natural-log absorption (n_wavelengths, 2) of HbO and HbR, in 1/(mm µM), from Prahl's table."""
    table = _table()
    if (outside := wavelengths[(wavelengths < table[0, 0]) | (wavelengths > table[-1, 0])]).size:
        raise DecoderError(
            f"The wavelength {outside[0]:g} nm is outside the extinction table ({table[0, 0]:g} to "
            f"{table[-1, 0]:g} nm). Correct it with --montage."
        )
    decadic = np.column_stack([np.interp(wavelengths, table[:, 0], table[:, column]) for column in (1, 2)])
    return decadic * math.log(10) * 1e-7


def path_length_factor(wavelength: float) -> float:
    """The differential path-length factor of an adult (Scholkmann and Wolf 2013).

    Their cubic was fitted up to 832 nm and falls below zero by 950 nm, so it is held outside 690 to 850.
    """
    nm = min(max(wavelength, 690.0), 850.0)
    return float(223.3 + 0.05624 * _ADULT_AGE**0.8493 - 5.723e-7 * nm**3 + 0.001245 * nm**2 - 0.9025 * nm)


def unmixing(wavelengths: np.ndarray, distance: float, factors: np.ndarray) -> np.ndarray:
    """The matrix (2, n_wavelengths) from a pair's densities to HbO and HbR: least squares past two.

    ``distance`` is in mm, and ``factors`` (n_wavelengths,) are the path-length factors.
    """
    return separation(wavelengths, factors * distance)


def separation(wavelengths: np.ndarray, paths: np.ndarray) -> np.ndarray:
    """The same, given the light's ``paths`` (n_wavelengths,) in mm."""
    forward = absorption(wavelengths) * paths[:, None]
    if len(wavelengths) < 2 or np.linalg.cond(forward) > _MOST_NOISE_GAIN:
        listed = " and ".join(f"{wavelength:g}" for wavelength in wavelengths)
        raise DecoderError(
            f"HbO and HbR cannot be told apart at {listed} nm. Each pair needs a wavelength on either side "
            "of 800 nm; check the montage."
        )
    return np.linalg.pinv(forward)
