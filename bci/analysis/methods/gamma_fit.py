"""The difference of two gamma functions, fitted to a lagged correlation as in Keles et al. (2016)."""

import numpy as np
from scipy.optimize import least_squares

from bci.analysis.methods.arrays import TINY, Results

PARAMETERS = ("peak_s", "peak_width_s", "undershoot_s", "undershoot_width_s", "undershoot_ratio")
_LOWER_BOUNDS = (1.0, 1.5, 8.0, 4.0, 0.0)
_UPPER_BOUNDS = (16.0, 16.0, 30.0, 30.0, 0.8)
_STARTS = ((4.0, 4.0, 14.0, 12.0, 0.2), (8.0, 6.0, 16.0, 16.0, 0.3), (12.0, 6.0, 22.0, 16.0, 0.3))


def _gamma(seconds: np.ndarray, peak: float, width: float) -> np.ndarray:
    """A gamma function that is 1 at ``peak`` seconds, and ``width`` seconds wide at half of that height."""
    return np.asarray(np.exp(8 * np.log(2) * (peak / width) ** 2 * (np.log(seconds / peak) + 1 - seconds / peak)))


def fit_gammas(lags: np.ndarray, correlation: np.ndarray, autocorrelation: np.ndarray) -> Results:
    """Fit the response that gives ``correlation`` once it is convolved with the EEG power's ``autocorrelation``.

    All three arrays are (n_lags,), with the lags in seconds. Gives the ``PARAMETERS``, the ``gain``, the share of the
    correlation's sum of squares that is ``explained``, and the fitted ``curve``.
    """
    positive_lags = lags[lags > 0]
    convolution = np.interp(lags[:, None] - positive_lags, lags, autocorrelation, 0, 0)

    def curve_and_gain(parameters: np.ndarray) -> tuple[np.ndarray, float]:
        peak, peak_width, undershoot, undershoot_width, ratio = parameters
        response = _gamma(positive_lags, peak, peak_width) - ratio * _gamma(positive_lags, undershoot, undershoot_width)
        curve = convolution @ response
        gain = curve @ correlation / max(curve @ curve, TINY)
        return gain * curve, float(gain)

    def residuals(parameters: np.ndarray) -> np.ndarray:
        return np.asarray(curve_and_gain(parameters)[0] - correlation)

    fits = [least_squares(residuals, start, bounds=(_LOWER_BOUNDS, _UPPER_BOUNDS)) for start in _STARTS]
    best = min(fits, key=lambda fit: fit.cost)
    curve, gain = curve_and_gain(best.x)
    explained = 1 - 2 * best.cost / max(correlation @ correlation, TINY)
    parameters = dict(zip(PARAMETERS, best.x.tolist(), strict=True))
    return parameters | {"gain": gain, "explained": float(explained), "curve": curve}
