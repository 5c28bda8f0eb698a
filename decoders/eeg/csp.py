"""Common spatial patterns, shrunk towards the identity and fitted at the true rank."""

import numpy as np
from scipy.linalg import eigh

_RANK_TOLERANCE = 1e-9  # of the largest variance; above what single-precision rounding leaves


def data_subspace(covariance: np.ndarray) -> np.ndarray:
    """An orthonormal basis (n_channels, rank) of the directions that hold any signal.

    The rank is judged on correlations, so one very noisy channel cannot hide the others.
    """
    spread = np.sqrt(np.diag(covariance))
    spread[spread == 0] = 1.0
    values, vectors = eigh(covariance / np.outer(spread, spread))
    kept = vectors[:, values > _RANK_TOLERANCE * values[-1]]
    return np.linalg.qr(kept * spread[:, None])[0]


def class_means(covariances: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Average trials (n_trials, n, n) by class, each at unit trace so that no artefact outweighs the rest."""
    scaled = covariances / np.maximum(np.trace(covariances, axis1=1, axis2=2), 1e-300)[:, None, None]
    return np.array([scaled[labels == label].mean(axis=0) for label in np.unique(labels)])


def shrunk(means: np.ndarray, basis: np.ndarray, shrinkage: float) -> np.ndarray:
    """Class covariances in ``basis``, moved towards the identity: (n_classes, rank, rank)."""
    rank = basis.shape[1]
    reduced = basis.T @ means @ basis
    identity = np.eye(rank) * np.trace(reduced, axis1=1, axis2=2)[:, None, None] / rank
    return np.asarray((1 - shrinkage) * reduced + shrinkage * identity)


def fit_csp(means: np.ndarray, basis: np.ndarray, n_filters: int, shrinkage: float) -> np.ndarray:
    """Spatial filters (n_filters, n_channels) from class covariances (n_classes, n_channels, n_channels).

    Two classes take filters from both ends of the spectrum in turn. More classes take them class by
    class, each against the rest. ``n_filters`` may not exceed the rank of ``basis``.
    """
    rank, reduced = basis.shape[1], shrunk(means, basis, shrinkage)
    ends = [end for pair in zip(range(rank), range(rank - 1, -1, -1), strict=True) for end in pair]
    solutions = [eigh(one, reduced.sum(axis=0))[1] for one in (reduced if len(means) > 2 else reduced[:1])]
    chosen = [vectors[:, end] for end in ends[:rank] for vectors in solutions][:n_filters]
    return np.array(chosen) @ basis.T
