"""Keles's difference of gammas, fitted to a lagged correlation."""

import numpy as np
from scipy.optimize import least_squares

from bci.analysis.methods.arrays import Found

KEYS = ("peak_s", "peak_width_s", "undershoot_s", "undershoot_width_s", "undershoot_ratio")
_BOUNDS = ((1.0, 1.5, 8.0, 4.0, 0.0), (16.0, 16.0, 30.0, 30.0, 0.8))
_STARTS = ((4.0, 4.0, 14.0, 12.0, 0.2), (8.0, 6.0, 16.0, 16.0, 0.3), (12.0, 6.0, 22.0, 16.0, 0.3))


def _gamma(seconds: np.ndarray, peak: float, width: float) -> np.ndarray:
    """It is 1 at ``peak``, and ``width`` wide at half of that."""
    return np.asarray(np.exp(8 * np.log(2) * (peak / width) ** 2 * (np.log(seconds / peak) + 1 - seconds / peak)))


def fit_gammas(lags: np.ndarray, correlation: np.ndarray, autocorrelation: np.ndarray) -> Found:
    """The response that gives ``correlation`` once it is convolved with the power's own. All are over ``lags``."""
    after = lags[lags > 0]
    blur = np.interp(lags[:, None] - after, lags, autocorrelation, 0, 0)

    def fitted(shape: np.ndarray) -> tuple[np.ndarray, float]:
        curve = blur @ (_gamma(after, *shape[:2]) - shape[4] * _gamma(after, *shape[2:4]))
        gain = curve @ correlation / max(curve @ curve, 1e-300)
        return gain * curve, float(gain)

    fits = [least_squares(lambda shape: fitted(shape)[0] - correlation, start, bounds=_BOUNDS) for start in _STARTS]
    best = min(fits, key=lambda fit: fit.cost)
    curve, gain = fitted(best.x)
    explained = 1 - 2 * best.cost / max(correlation @ correlation, 1e-300)
    return dict(zip(KEYS, best.x.tolist(), strict=True)) | {"gain": gain, "explained": float(explained), "curve": curve}
