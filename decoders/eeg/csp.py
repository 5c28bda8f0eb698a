"""Common spatial patterns (CSP), shrunk towards the identity and fitted at the data's true rank."""

import numpy as np
from scipy.linalg import eigh

_RANK_TOLERANCE = 1e-9  # of the largest variance; above what single-precision rounding leaves


def data_subspace(covariance: np.ndarray) -> np.ndarray:
    """An orthonormal basis (n_channels, rank) of the directions that hold any signal.

    The rank is judged on correlations, so one very noisy channel cannot hide the others.
    """
    std = np.sqrt(np.diag(covariance))
    std[std == 0] = 1.0
    values, vectors = eigh(covariance / np.outer(std, std))
    kept = vectors[:, values > _RANK_TOLERANCE * values[-1]]
    return np.linalg.qr(kept * std[:, None])[0]


def class_means(covariances: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each class's mean (n_classes, n, n) of the trials' ``covariances`` (n_trials, n, n).

    Each trial is scaled to unit trace first, so that no artefact outweighs the rest.
    """
    scaled = covariances / np.maximum(np.trace(covariances, axis1=1, axis2=2), 1e-300)[:, None, None]
    return np.array([scaled[labels == label].mean(axis=0) for label in np.unique(labels)])


def shrunk(means: np.ndarray, basis: np.ndarray, shrinkage: float) -> np.ndarray:
    """The class covariances ``means`` in ``basis``, shrunk towards the identity: (n_classes, rank, rank)."""
    rank = basis.shape[1]
    reduced = basis.T @ means @ basis
    identity = np.eye(rank) * np.trace(reduced, axis1=1, axis2=2)[:, None, None] / rank
    return np.asarray((1 - shrinkage) * reduced + shrinkage * identity)


def fit_csp(means: np.ndarray, basis: np.ndarray, n_filters: int, shrinkage: float) -> np.ndarray:
    """CSP filters (n_filters, n_channels) from class covariances (n_classes, n_channels, n_channels).

    Two classes take filters from both ends of the eigenvalue spectrum in turn. More classes take them class by
    class, each against the rest. ``n_filters`` may not exceed the rank of ``basis``.
    """
    rank = basis.shape[1]
    reduced = shrunk(means, basis, shrinkage)
    contrasted = reduced if len(means) > 2 else reduced[:1]
    eigenvectors = [eigh(covariance, reduced.sum(axis=0))[1] for covariance in contrasted]
    filters = []
    for turn in range(rank):
        column = turn // 2 if turn % 2 == 0 else rank - 1 - turn // 2  # first, last, second, second to last, ...
        filters += [vectors[:, column] for vectors in eigenvectors]
    return np.array(filters[:n_filters]) @ basis.T
