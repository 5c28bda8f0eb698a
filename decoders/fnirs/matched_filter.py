"""A matched filter for fNIRS: an LDA that knows the noise from the continuous signal, and what responses are like.

A few dozen trials cannot tell how the noise of hundreds of features is correlated, so an LDA on them has to be shrunk
until it hardly cancels any. The windows in and between the trials can. Their largest components are the blood flow
that all pairs share, most of it in the scalp, and whitening takes that out with no short pair. Whitening also enlarges
the errors in the classes' means, so those get a Gaussian prior, whose size is averaged by the marginal likelihood.
"""

from collections.abc import Sequence

import numpy as np

from decoders.core.linear import CLIP, LinearClassifier, normalised, standardisation, standardised
from decoders.core.trials import Rows
from decoders.fnirs.features import FnirsFrontEnd
from decoders.fnirs.probe import Pair

MOST_PAIRS = 64  # that are whitened together. The work grows with the cube, so a larger probe is cut into patches

# The noise.
_N_SHARED = 3  # principal components that are kept whole: the mean, slope and curvature of one systemic signal
_SHRINKAGE = 0.6  # of the remaining covariances between different pairs
_RIDGE = 0.01  # of each variance, however many windows there are

# The prior of a response.
_SECONDS = 2.5  # over which it is smooth
_MILLIMETRES = 30.0  # likewise
_OWN_SHARE = 0.2  # of its variance that a pair does not share with its neighbours
_HBR_SIZE = 0.4  # against HbO
_HBR_CORRELATION = -0.7  # with HbO
_SIZES = np.geomspace(0.15, 150, 16)  # a class's squared distance from the mean of all, in units of the noise
_UNSHAPED = (0.0, 0.3, 1.0, 3.0)  # a further part that may have any shape, as a multiple of that


def noise_covariance(noise: np.ndarray, n_pairs: int) -> np.ndarray:
    """The regularised covariance of ``noise`` (n_windows, n_features), whose features take the pairs in turn.

    The noise is centred, and may hold NaN. The components that the pairs share and each pair's own covariance are
    well estimated, so only the rest is shrunk.
    """
    n_present = np.maximum(np.isfinite(noise).sum(axis=0), 1)
    scaled = np.nan_to_num(noise) / np.sqrt(n_present)
    covariance = scaled.T @ scaled
    std = np.sqrt(np.maximum(np.diag(covariance), 1e-6))
    correlation = covariance / np.outer(std, std)

    values, vectors = np.linalg.eigh(correlation)
    shared = vectors[:, -_N_SHARED:] * values[-_N_SHARED:] @ vectors[:, -_N_SHARED:].T
    pair = np.arange(len(std)) % n_pairs
    correlation -= _SHRINKAGE * (correlation - shared) * (pair[:, None] != pair)
    features_per_pair = len(std) / n_pairs
    correlation += (_RIDGE + features_per_pair / len(noise)) * np.eye(len(std))
    return np.asarray(correlation * np.outer(std, std))


def _temporal_prior(weights: np.ndarray, sfreq: float) -> np.ndarray:
    """The covariance (3, 3) of the features whose ``weights`` (3, n_samples) sum up a smooth response."""
    starts = np.arange(0, weights.shape[1], max(round(0.1 * sfreq), 1))  # finer steps would only take memory
    coarse = np.add.reduceat(weights, starts, axis=1)
    lags = (starts[:, None] - starts) / sfreq
    return np.asarray(coarse @ np.exp(-0.5 * (lags / _SECONDS) ** 2) @ coarse.T)


def _positions(pairs: Sequence[Pair] | None) -> np.ndarray | None:
    """The pairs' positions (n_pairs, 3) in mm, if all are known."""
    if pairs is None or any(pair.position is None for pair in pairs):
        return None
    positions = np.array([pair.position for pair in pairs], float)
    return positions if np.isfinite(positions).all() else None


def _spatial_prior(pairs: Sequence[Pair] | None, patch: np.ndarray) -> np.ndarray:
    """How alike the responses of the pairs in a ``patch`` are: by their distance, or else by their shared optodes."""
    if pairs is None:
        return np.eye(len(patch))
    members = [pairs[index] for index in patch]
    positions = _positions(members)
    if positions is None:
        optodes = np.array([(pair.source, pair.detector) for pair in members])
        likeness = (optodes[:, None] == optodes).mean(axis=2)
    else:
        squared_distances = ((positions[:, None] - positions) ** 2).sum(axis=2)
        likeness = np.exp(-0.5 * squared_distances / _MILLIMETRES**2)
    return np.asarray((1 - _OWN_SHARE) * likeness + _OWN_SHARE * np.eye(len(patch)))


def _patches(indices: np.ndarray, positions: np.ndarray | None) -> list[np.ndarray]:
    """The ``indices`` of some pairs, halved across their longest side until no part has over ``MOST_PAIRS``."""
    if len(indices) <= MOST_PAIRS:
        return [indices]
    if positions is not None:
        longest = np.ptp(positions[indices], axis=0).argmax()
        indices = indices[np.argsort(positions[indices, longest], kind="stable")]
    return [patch for half in np.array_split(indices, 2) for patch in _patches(half, positions)]


def discriminant(
    means: np.ndarray, counts: np.ndarray, noise: np.ndarray, prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weights (n_classes, n_features) and intercepts of an LDA on the posterior means of the classes.

    ``means`` (n_classes, n_features) are those of ``counts`` trials. ``noise`` is the covariance of a trial, and
    ``prior`` that of a class's true mean, up to a factor.
    """
    from scipy.linalg import eigh

    # Along these axes the noise is white and the prior is diagonal.
    shape, axes = eigh(prior, noise)
    shape = np.maximum(shape, 0)
    shape /= shape.sum()
    middle = means.mean(axis=0)
    responses = (means - middle) @ axes

    signal = np.array([size * (shape + unshaped / len(shape)) for size in _SIZES for unshaped in _UNSHAPED])
    total = signal + np.mean(1 / counts)
    log_likelihood = -0.5 * ((len(means) - 1) * np.log(total) + (responses**2).sum(axis=0) / total).sum(axis=1)
    posterior = np.exp(log_likelihood - log_likelihood.max())
    responses *= posterior @ (signal / total) / posterior.sum()
    coef = responses @ axes.T
    return coef, -coef @ middle - 0.5 * (responses**2).sum(axis=1)


def fit_matched_filter(
    front: FnirsFrontEnd, pairs: Sequence[Pair] | None, rows: Rows, noise: np.ndarray
) -> LinearClassifier:
    """Fit the matched filter to the mean, slope and curvature of HbO and HbR. Other features get no weight.

    Args:
        front: The front end, which has ``curvature``.
        pairs: Its long pairs, or None if its outputs are spatial filters.
        rows: The trials' features.
        noise: The features (n_windows, n_features) of any further windows, less their responses. They may be NaN.
    """
    centre, spread = standardisation(rows.features, rows.labels)
    z = standardised(rows.features, centre, spread)
    counts = np.bincount(rows.labels)
    means = np.array([z[rows.labels == label].mean(axis=0) for label in range(len(counts))])
    noise = np.vstack((z - means[rows.labels], np.clip(noise / spread, -CLIP, CLIP)))

    all_columns, weights = front.linear_features()
    opposed = _HBR_CORRELATION * _HBR_SIZE
    within_pair = np.kron(_temporal_prior(weights, front.sfreq), [[1, opposed], [opposed, _HBR_SIZE**2]])
    coef = np.zeros(means.shape)
    intercept = np.zeros(len(means))
    for patch in _patches(np.arange(all_columns.shape[2]), _positions(pairs)):
        columns = all_columns[:, :, patch].ravel()
        prior = np.kron(within_pair, _spatial_prior(pairs, patch)) / np.outer(spread[columns], spread[columns])
        covariance = noise_covariance(noise[:, columns], len(patch))
        coef[:, columns], patch_intercept = discriminant(means[:, columns], counts, covariance, prior)
        intercept += patch_intercept
    return normalised(centre, spread, coef, intercept, z)
