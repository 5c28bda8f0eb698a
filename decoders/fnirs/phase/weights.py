"""How much each phase adds to its amplitude.

Side by side, the features of phases would double what a classifier has to learn from a few dozen trials, and they are
the noisier half. A pair's amplitude and the residual of its phase are uncorrelated, so the best sum of the two is set
by one angle, between the amplitude alone and the residual alone. Physics and the signals' noise suggest that angle,
and the trials' classes correct it.

In the arrays, a window is one row: the mean over the trials' window less the baseline, as in the features.
"""

from typing import NamedTuple

import numpy as np

from decoders.fnirs.short_channels import regress_out

_ANGLES = np.radians(np.arange(0, 85, 5))  # that are tried
_DEPTH_GAIN = 1.5  # the tangent of the suggested angle, where phase is clean and nothing else removes the scalp
_PRIOR_OF_NONE = 0.1  # that the phases add nothing
# That they respond in a way which their likeness to the amplitudes does not suggest. It is so small because a drift
# that all phases share has few degrees of freedom, and now and then lines up with the classes by chance.
_PRIOR_OF_ANY = 1e-4
_MOST_LIKENESS = 1.5  # of one phase, against that of all
_BRAIN = np.array([1.0, -0.3])  # HbO and HbR of a response
_SPATIAL_SHRINKAGE = 0.2  # of the covariance that tells how much noise the other pairs can cancel
_EVIDENCE_SHRINKAGE = 0.5  # of the covariance in which the classes' distance is measured
_MOST_TOGETHER = 32  # pairs whose covariance is taken; a larger probe is taken in parts
_RIDGE = 1e-3  # of a regressor's variance


class Windows(NamedTuple):
    """The amplitudes and the residuals of the same pairs, each (n_windows, 2, n_pairs). A missing value is 0."""

    amplitudes: np.ndarray
    residuals: np.ndarray

    def weighted(self, weights: np.ndarray) -> np.ndarray:
        """The amplitudes plus the residuals times ``weights`` (2, n_pairs)."""
        return np.asarray(self.amplitudes + weights * self.residuals)


def regression(targets: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """The coefficients (n_regressors, ...) of ``targets`` (n_windows, ...), with a little ridge and no intercept."""
    gram = regressors.T @ regressors
    gram += np.diag(_RIDGE * gram.diagonal() + 1e-300)
    return np.linalg.solve(gram, regressors.T @ targets)


def _rms(windows: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.mean(windows**2, axis=0)) + 1e-150)


def _parts(windows: np.ndarray) -> list[np.ndarray]:
    """``windows`` (n_windows, 2, n_pairs) in parts of up to ``_MOST_TOGETHER`` pairs, with HbO and HbR in a row."""
    n_parts = -(-windows.shape[2] // _MOST_TOGETHER)
    return [part.reshape(len(part), -1) for part in np.array_split(windows, n_parts, axis=2)]


def _correlation(part: np.ndarray, shrinkage: float) -> tuple[np.ndarray, np.ndarray]:
    """The correlations of ``part`` (n_windows, n) about 0, and the inverse of their shrunk matrix."""
    scaled = part / _rms(part)
    correlation = scaled.T @ scaled / len(part)
    return correlation, np.linalg.inv((1 - shrinkage) * correlation + shrinkage * np.eye(len(correlation)))


def _uncancelled_share(amplitudes: np.ndarray) -> float:
    """The median share of the variance of HbO that HbR and the other pairs cannot take out of a pair's response."""
    shares = []
    for part in _parts(amplitudes):
        _, precision = _correlation(part, _SPATIAL_SHRINKAGE)
        rms = _rms(part).reshape(2, -1)
        response = _BRAIN[:, None] * rms[0] / rms
        blocks = precision.reshape(*rms.shape, *rms.shape)
        shares.append(1 / np.einsum("cpdp,cp,dp->p", blocks, response, response))
    return float(np.median(np.concatenate(shares)))


def _log_evidence(windows: np.ndarray, deviations: np.ndarray) -> float:
    """The log of the Bayes factor that the classes differ, with the size of that difference at its most likely.

    ``deviations`` (n_classes, 2, n_pairs) are the classes' means less the mean of all, times the root of their counts.
    """
    distance = 0.0
    expected = 0.0
    variance = 0.0
    for part, deviation in zip(_parts(windows), _parts(deviations), strict=True):
        correlation, precision = _correlation(part, _EVIDENCE_SHRINKAGE)
        scaled = deviation / _rms(part)
        whitened = precision @ correlation
        distance += np.sum(scaled @ precision * scaled)
        expected += np.trace(whitened)
        variance += np.sum(whitened * whitened.T)
    # Without a difference, the distance is about a chi-square variable of these degrees of freedom.
    n_contrasts = len(deviations) - 1
    degrees_of_freedom = n_contrasts * expected**2 / max(variance, 1e-300)
    ratio = max(distance / max(n_contrasts * expected, 1e-300), 1.0)
    return float(degrees_of_freedom / 2 * (ratio - 1 - np.log(ratio)))


def _deviations(trials: np.ndarray, labels: np.ndarray) -> np.ndarray:
    classes, counts = np.unique(labels, return_counts=True)
    means = np.array([trials[labels == label].mean(axis=0) for label in classes])
    return np.asarray((means - trials.mean(axis=0)) * np.sqrt(counts)[:, None, None])


def _suggested_angle(likeness: float, uncancelled: float, physiological: float) -> float:
    """The angle for phases that see the brain better than their amplitudes do.

    It falls to 0 if the phases do not follow the amplitudes, if the amplitudes can cancel their own noise, or if the
    residuals are no more than the instrument's white noise.
    """
    return float(np.arctan(_DEPTH_GAIN * min(likeness, 1.0) * np.sqrt(uncancelled * physiological)))


def fit_weights(
    around: Windows,
    task: np.ndarray,
    trials: Windows,
    labels: np.ndarray,
    slopes: np.ndarray,
    white_noise: np.ndarray,
    left: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The weights (2, n_pairs) of the residuals, and the angle (n_pairs,) that they give each pair's HbO.

    Args:
        around: Windows in and between the training trials, less their mean and what the short pairs predict.
        task: The design matrix (n_windows, n_regressors) of the responses to the cues in those.
        trials: One window for each training trial, likewise.
        labels: The trials' classes.
        slopes: The regression coefficients (2, n_pairs) of the phases on their amplitudes.
        white_noise: The variance (2, n_pairs) that the instrument's white noise gives a window of phase.
        left: The share of the variance of HbO that the short pairs have left.
    """
    residual_rms = _rms(around.residuals)
    unit = _rms(around.amplitudes) / residual_rms  # the weight at 45°
    unit[~around.residuals.any(axis=0)] = 0.0
    likeness = slopes * unit  # its sign is that of a response in the phase
    relative_likeness = np.clip(likeness / _rms(likeness[0]), -_MOST_LIKENESS, _MOST_LIKENESS)
    physiological = max(1 - float(np.median(white_noise[0] / residual_rms[0] ** 2)), 0.0)
    uncancelled = left * _uncancelled_share(around.amplitudes)
    suggested = _suggested_angle(abs(likeness[0].mean()), uncancelled, physiological)

    # The phases count as far as they follow their amplitudes, or else all alike, with one sign or the other.
    near_suggested = np.exp(-0.5 * ((_ANGLES - suggested) / max(suggested / 2, _ANGLES[1] / 2)) ** 2)
    by_likeness = (1 - _PRIOR_OF_NONE - _PRIOR_OF_ANY) * near_suggested / near_suggested.sum()
    by_likeness[0] += _PRIOR_OF_NONE
    alike = np.full(len(_ANGLES), _PRIOR_OF_ANY / 2 / len(_ANGLES))
    log_posterior = np.log(np.array([by_likeness, alike, alike]) + 1e-300)
    patterns = np.array([relative_likeness, np.ones(unit.shape), -np.ones(unit.shape)])
    noise = Windows(regress_out(task, around.amplitudes), regress_out(task, around.residuals))
    for pattern, angle in np.ndindex(log_posterior.shape):
        weights = np.tan(_ANGLES[angle]) * patterns[pattern] * unit
        deviations = _deviations(trials.weighted(weights), labels)
        log_posterior[pattern, angle] += _log_evidence(noise.weighted(weights), deviations)

    # Patterns of opposite signs would cancel, so the mean is taken within the most probable one.
    posterior = np.exp(log_posterior - log_posterior.max())
    best = posterior.sum(axis=1).argmax()
    tangents = np.tan(posterior[best] @ _ANGLES / posterior[best].sum()) * patterns[best]
    return tangents * unit, np.arctan(tangents[0])
