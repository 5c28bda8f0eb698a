"""Finding and correcting motion in fNIRS, on arrays (n_channels, n_times) of optical density or haemoglobin."""

import numpy as np

from bci.analysis.cleaning.series import dilated, true_spans
from bci.analysis.methods.arrays import TINY, robust_std

_CHANGE_SECONDS = 0.5
_MAX_CHANGE = 10.0  # times a channel's usual change over that time
_MARGIN = 1.0  # seconds to either side of such a change that count as motion too
_PCA_SHARE = 0.97  # of the motion's variance, as in Yücel et al. (2014)
_FENCE = 1.5  # interquartile ranges, as in Lin et al. (2024)
_SLOWEST_CORRECTED = 0.1  # Hz. The haemodynamic response lies under it


def find_motion(values: np.ndarray, sfreq: float) -> np.ndarray:
    """A mask (n_channels, n_times) of where a channel changes, within half a second, by ten times its usual change."""
    step = max(round(_CHANGE_SECONDS * sfreq), 1)
    changes = values - np.pad(values, ((0, 0), (step, 0)), "edge")[:, :-step]
    # Of a signal without noise, the usual change would be nothing, and its response would count as motion.
    usual_change = np.maximum(robust_std(changes), 0.05 * values.std(axis=1))
    return dilated(np.abs(changes) > _MAX_CHANGE * usual_change[:, None], _MARGIN * sfreq)


def targeted_pca(values: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Take the largest principal components out of the moving stretches alone (Yücel et al. 2014).

    The correction is made to the differences between samples, so each stretch joins on without a step. Gives the
    corrected signal, and the mask (n_times,) of those stretches.
    """
    moving = np.asarray(find_motion(values, sfreq).any(axis=0))
    if not moving.any():
        return values, moving
    scale = np.maximum(robust_std(np.diff(values)), TINY)[:, None]
    changes = np.diff(values, prepend=values[:, :1]) / scale
    stretches = [np.cumsum(changes[:, first:stop], axis=1) for first, stop in true_spans(moving)]
    components, singular_values, _ = np.linalg.svd(np.hstack(stretches), full_matrices=False)
    variances = singular_values**2
    n_removed = np.searchsorted(np.cumsum(variances), _PCA_SHARE * variances.sum()) + 1
    components = components[:, :n_removed]
    changes[:, moving] -= components @ (components.T @ changes[:, moving])
    return values[:, :1] + np.cumsum(changes * scale, axis=1), moving


def wavelet_correction(values: np.ndarray, sfreq: float) -> np.ndarray:
    """Set the outlying coefficients of a stationary wavelet transform to 0 (Molavi and Dumont 2012)."""
    import pywt

    n_times = values.shape[1]
    n_levels = max(int(np.log2(sfreq / _SLOWEST_CORRECTED)) - 1, 1)
    period = 2**n_levels  # the transform needs a multiple of this many samples
    margin = 3 * period
    padded = np.pad(values, ((0, 0), (margin, margin + -n_times % period)), "reflect")
    approximation, *details = pywt.swt(padded, "db2", n_levels, trim_approx=True)
    for coefficients in details:
        lower, upper = np.percentile(coefficients, (25, 75), axis=1, keepdims=True)
        fence = _FENCE * (upper - lower)
        coefficients[(coefficients < lower - fence) | (coefficients > upper + fence)] = 0.0
    return np.asarray(pywt.iswt([approximation, *details], "db2")[:, margin : margin + n_times])
