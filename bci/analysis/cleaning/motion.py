"""Motion in fNIRS, on arrays (n_channels, n_times) of optical density or haemoglobin."""

import numpy as np

from bci.analysis.cleaning.series import spans_of, widened
from bci.analysis.methods.arrays import robust_size

_LEAP_SECONDS, _LEAP, _MARGIN = 0.5, 10.0, 1.0
_SHARE = 0.97  # of the motion's variance, as in Yücel et al. (2014)
_FENCE, _SLOWEST = 1.5, 0.1  # interquartile ranges, as in Lin et al. (2024); Hz, under which the response lies


def find_motion(values: np.ndarray, sfreq: float) -> np.ndarray:
    """Where a channel changes, within half a second, by ten times its usual change. Gives (n_channels, n_times)."""
    step = max(round(_LEAP_SECONDS * sfreq), 1)
    changes = values - np.pad(values, ((0, 0), (step, 0)), "edge")[:, :-step]
    # Of a signal without noise, the usual change would be nothing, and its response would count as motion.
    usual = np.maximum(robust_size(changes), 0.05 * values.std(axis=1))
    return widened(np.abs(changes) > _LEAP * usual[:, None], _MARGIN * sfreq)


def targeted_pca(values: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """The largest components are taken out of the moving stretches alone, and each is joined on without a step.

    Also gives those stretches (n_times,).
    """
    moving = np.asarray(find_motion(values, sfreq).any(axis=0))
    scale = np.maximum(robust_size(np.diff(values)), 1e-300)[:, None]
    if not moving.any():
        return values, moving
    spans, changes = spans_of(moving), np.diff(values, prepend=values[:, :1]) / scale
    parts = [np.cumsum(changes[:, first:stop], axis=1) for first, stop in spans]
    axes, sizes, _ = np.linalg.svd(np.hstack(parts), full_matrices=False)
    axes = axes[:, : np.searchsorted(np.cumsum(sizes**2), _SHARE * (sizes**2).sum()) + 1]
    changes[:, moving] -= axes @ (axes.T @ changes[:, moving])
    return values[:, :1] + np.cumsum(changes * scale, axis=1), moving


def wavelet(values: np.ndarray, sfreq: float) -> np.ndarray:
    """Outlying coefficients of a stationary transform are set to 0 (Molavi and Dumont 2012)."""
    import pywt

    count, n_levels = values.shape[1], max(int(np.log2(sfreq / _SLOWEST)) - 1, 1)
    margin = 3 << n_levels
    padded = np.pad(values, ((0, 0), (margin, margin + -count % (1 << n_levels))), "reflect")
    smooth, *details = pywt.swt(padded, "db2", n_levels, trim_approx=True)
    for own in details:
        low, high = np.percentile(own, (25, 75), axis=1, keepdims=True)
        own[(own < low - _FENCE * (high - low)) | (own > high + _FENCE * (high - low))] = 0.0
    return np.asarray(pywt.iswt([smooth, *details], "db2")[:, margin : margin + count])
