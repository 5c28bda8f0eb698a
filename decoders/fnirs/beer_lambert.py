"""The modified Beer-Lambert law: from natural-log optical density to µM of HbO and HbR."""

import math
from functools import cache
from importlib.resources import files

import numpy as np

from decoders.core.spelling import option
from decoders.errors import DecoderError

_ADULT_AGE = 25.0  # years
_MAX_CONDITION_NUMBER = 100.0  # beyond it, unmixing would amplify noise too much


@cache
def _extinction_table() -> np.ndarray:
    """Rows of a wavelength in nm, and the molar extinction of HbO and of HbR in 1/(cm M), to base 10."""
    text = files("decoders.fnirs").joinpath("extinction.csv").read_text("ascii")
    return np.loadtxt(text.splitlines(), delimiter=",")


def absorption(wavelengths: np.ndarray) -> np.ndarray:
    """The natural-log absorption (n_wavelengths, 2) of HbO and HbR, in 1/(mm µM), from Prahl's table."""
    table = _extinction_table()
    shortest = table[0, 0]
    longest = table[-1, 0]
    outside = wavelengths[(wavelengths < shortest) | (wavelengths > longest)]
    if outside.size:
        raise DecoderError(
            f"The wavelength {outside[0]:g} nm is outside the extinction table ({shortest:g} to "
            f"{longest:g} nm). Correct it with {option('montage')}."
        )
    decadic = np.column_stack([np.interp(wavelengths, table[:, 0], table[:, column]) for column in (1, 2)])
    return decadic * math.log(10) * 1e-7


def path_length_factor(wavelength: float) -> float:
    """The differential path-length factor (DPF) of an adult at a ``wavelength`` in nm (Scholkmann and Wolf 2013).

    Their cubic was fitted up to 832 nm and falls below zero by 950 nm, so it is held outside 690 to 850.
    """
    nm = min(max(wavelength, 690.0), 850.0)
    return float(223.3 + 0.05624 * _ADULT_AGE**0.8493 - 5.723e-7 * nm**3 + 0.001245 * nm**2 - 0.9025 * nm)


def unmixing(wavelengths: np.ndarray, distance: float, factors: np.ndarray) -> np.ndarray:
    """The matrix (2, n_wavelengths) from a pair's optical densities to µM of HbO and HbR.

    ``distance`` is in mm, and ``factors`` (n_wavelengths,) are the path-length factors. With more than two wavelengths
    it is the least-squares solution.
    """
    return unmixing_for_paths(wavelengths, factors * distance)


def unmixing_for_paths(wavelengths: np.ndarray, paths: np.ndarray) -> np.ndarray:
    """The matrix that ``unmixing`` gives, from the light's mean ``paths`` (n_wavelengths,) in mm."""
    forward = absorption(wavelengths) * paths[:, None]
    if len(wavelengths) < 2 or np.linalg.cond(forward) > _MAX_CONDITION_NUMBER:
        listed = " and ".join(f"{wavelength:g}" for wavelength in wavelengths)
        raise DecoderError(
            f"HbO and HbR cannot be told apart at {listed} nm. Each pair needs a wavelength on either side "
            "of 800 nm; check the montage."
        )
    return np.linalg.pinv(forward)
