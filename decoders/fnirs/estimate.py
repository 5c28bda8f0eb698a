"""Estimating the haemoglobin of the pairs that are left out, from that of the others."""

import numpy as np

from decoders.kernels.jit import kernel

MOST_PAIRS = 512  # whose covariance a model keeps
_SHRINKAGE = 0.1  # of the correlations, towards those of their first principal component
_RIDGE = 1e-4  # of each variance
_ASSUMED_CORRELATION = 0.5


def pair_covariance(windows: np.ndarray) -> np.ndarray:
    """The shrunk covariances (2, n_pairs, n_pairs) of HbO and of HbR in ``windows`` (n_rows, 2, n_pairs).

    The rows are taken against their baselines, as the features are, so no mean is removed. They may hold NaN.
    What all pairs share is not shrunk: a classifier that cancels it needs all of it in a pair's estimate.
    """
    series = np.nan_to_num(windows).transpose(1, 2, 0)
    covariance = series @ series.transpose(0, 2, 1) / len(windows)
    std = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 1e-30))
    scale = std[:, :, None] * std[:, None]
    values, vectors = np.linalg.eigh(covariance / scale)
    shared = values[:, -1, None, None] * vectors[:, :, -1, None] * vectors[:, None, :, -1] * scale
    covariance = (1 - _SHRINKAGE) * covariance + _SHRINKAGE * shared
    covariance = (covariance + covariance.transpose(0, 2, 1)) / 2
    return np.where(np.eye(windows.shape[2], dtype=bool), (1 + _RIDGE) * scale, covariance)


def is_covariance(covariance: np.ndarray) -> bool:
    """Whether the matrices (2, n_pairs, n_pairs) are symmetric and positive definite."""
    try:
        np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return False
    return bool(np.allclose(covariance, covariance.transpose(0, 2, 1), atol=0))


class PairEstimate:
    """The conditional mean of some pairs, given all the others.

    Args:
        lost: The mask (n_pairs,) of the pairs to estimate.
        covariance: That of training (2, n_pairs, n_pairs). Without it, a lost pair is taken for about the mean of the
            working pairs of its kind, or for 0 if there is none.
        is_short: The mask (n_pairs,) of the short pairs.
    """

    def __init__(self, lost: np.ndarray, covariance: np.ndarray | None, is_short: np.ndarray) -> None:
        self._lost = np.flatnonzero(lost)
        self._working = np.flatnonzero(~lost)
        self._weights = np.zeros((2, len(self._lost), len(self._working)))
        if not self._weights.size:
            return
        if covariance is None:
            is_alike = is_short[self._lost, None] == is_short[self._working]
            n_alike = is_alike.sum(axis=1, keepdims=True)
            self._weights[:] = is_alike / (n_alike - 1 + 1 / _ASSUMED_CORRELATION)
            return
        for weights, matrix in zip(self._weights, covariance, strict=True):
            among_working = matrix[np.ix_(self._working, self._working)]
            weights[:] = np.linalg.solve(among_working, matrix[np.ix_(self._working, self._lost)]).T

    def apply(self, values: np.ndarray) -> np.ndarray:
        """``values`` (n_samples, 2, n_pairs) with the estimates in place of the lost pairs. They are not changed."""
        if len(self._lost):
            values = values.copy()
        _fill(values, self._lost, self._working, self._weights)
        return values


@kernel
def _fill(values: np.ndarray, lost: np.ndarray, working: np.ndarray, weights: np.ndarray) -> None:
    """Sum in a fixed order, since a matrix product would round differently in chunks of another size."""
    for i in range(len(values)):
        for c in range(2):
            for k in range(len(lost)):
                total = 0.0
                for j in range(len(working)):
                    total += weights[c, k, j] * values[i, c, working[j]]
                values[i, c, lost[k]] = total
