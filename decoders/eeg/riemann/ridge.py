"""The classifier of tangent vectors: a sum of ridge regressions, one for each view, with one row for each trial.

A contrast between the hands changes sign when the hemispheres are swapped (it is odd), and one between task and rest
hardly does (it is even). Either way half of the features are noise, so each view averages three regressions, which
favour the odd features, neither, or the even ones. Each is weighted by its marginal likelihood.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg.lapack import dtrtri

from decoders.eeg.riemann.front import TangentFrontEnd

_ODD_SHARES = (0.1, 0.5, 0.9)  # of the odd features in the prior variance of the weights
_ONLY_ODD = (1.0,)


def _features_by_view(front: TangentFrontEnd) -> Iterator[tuple[slice, np.ndarray]]:
    """Each view's columns among the features, and which of those are odd."""
    start = 0
    for parity in np.split(front.parity, np.cumsum(front.sizes)[:-1]):
        is_odd_in_band = np.outer(parity, parity)[np.triu_indices(len(parity))] < 0
        is_odd = np.tile(is_odd_in_band, len(front.sos))
        yield slice(start, start + len(is_odd)), is_odd
        start += len(is_odd)


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """The lower triangular R for which R'R is the inverse of a positive definite ``matrix``."""
    return np.asarray(dtrtri(np.linalg.cholesky(matrix).T, overwrite_c=True)[0].T)


def _fit_view(
    x: np.ndarray, is_odd: np.ndarray, targets: np.ndarray, ridge: float, odd_shares: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """One view's weights (n_classes, n_features), and its leave-one-out scores (n_trials, n_classes).

    The regressions are solved in the dual, on the trials' Gram matrix, because trials are fewer than features.
    """
    n_trials, n_classes = targets.shape
    odd = x[:, is_odd]
    even = x[:, ~is_odd]
    odd_gram = odd @ odd.T
    even_gram = even @ even.T
    weights = []
    held_out_scores = []
    log_likelihoods = []
    for odd_share in odd_shares if is_odd.any() else (0.5,):
        gram = odd_share * odd_gram + (1 - odd_share) * even_gram
        scale = max(gram.diagonal().mean(), 1e-12)
        root = _inverse_root(gram / scale + ridge * np.eye(n_trials))
        duals = root.T @ (root @ targets)
        weights.append(duals.T @ x * np.where(is_odd, odd_share, 1 - odd_share) / scale)
        held_out_scores.append(targets - duals / np.einsum("ij,ij->j", root, root)[:, None])
        per_contrast = 2 * np.log(root.diagonal()).sum() - n_trials * np.log((targets * duals).sum())
        log_likelihoods.append((n_classes - 1) / 2 * per_contrast)
    likelihoods = np.exp(np.array(log_likelihoods) - max(log_likelihoods))
    return np.average(weights, axis=0, weights=likelihoods), np.average(held_out_scores, axis=0, weights=likelihoods)


def fit_ridges(
    front: TangentFrontEnd, x: np.ndarray, labels: np.ndarray, ridge: float, *, mirrors: bool = False
) -> np.ndarray:
    """Weights (n_classes, n_features) for the centred tangent vectors ``x`` (n_trials, n_features).

    They are scaled so that the leave-one-out scores have an rms of 1. ``ridge`` is in units of a trial's mean squared
    norm. With ``mirrors``, each of two classes is the mirror image of the other. Adding every trial's mirror image to
    the other class would cancel the weights of the even features, so only the odd ones are fitted.
    """
    targets = np.eye(labels.max() + 1)[labels] / np.bincount(labels)
    targets -= targets.mean(axis=0)
    odd_shares = _ONLY_ODD if mirrors else _ODD_SHARES
    weights_by_view = []
    scores = np.zeros(targets.shape)
    for columns, is_odd in _features_by_view(front):
        view_weights, view_scores = _fit_view(x[:, columns], is_odd, targets, ridge, odd_shares)
        weights_by_view.append(view_weights)
        scores += view_scores
    weights = np.hstack(weights_by_view)
    rms = np.sqrt(np.var(scores, axis=0).mean())
    return np.asarray((weights - weights.mean(axis=0)) / max(rms, 1e-9))
