"""The classifier of tangent vectors: a sum of ridge regressions, with one row for each trial.

Each view has its own. A contrast between the hands changes sign when the hemispheres are swapped, and one between task
and rest hardly does. Either way half of the features are noise, so each view averages three regressions, which favour
the odd features, neither, or the even ones. Their weights are how likely each makes the labels.
"""

from collections.abc import Iterator

import numpy as np

from decoders.eeg.riemann.front import TangentFrontEnd

_SHARES = (0.1, 0.5, 0.9)  # of the odd features in the prior on the weights


def _views(front: TangentFrontEnd) -> Iterator[tuple[slice, np.ndarray]]:
    """Each view's features, and which of them are odd."""
    start = 0
    for parity in np.split(front.parity, np.cumsum(front.sizes)[:-1]):
        odd = np.tile(np.outer(parity, parity)[np.triu_indices(len(parity))] < 0, len(front.sos))
        yield slice(start, start := start + len(odd)), odd


def _fit_view(x: np.ndarray, odd: np.ndarray, targets: np.ndarray, ridge: float) -> tuple[np.ndarray, np.ndarray]:
    grams, weights, left_out, evidence = (x[:, odd] @ x[:, odd].T, x[:, ~odd] @ x[:, ~odd].T), [], [], []
    for share in _SHARES if odd.any() else (0.5,):
        gram = share * grams[0] + (1 - share) * grams[1]
        size = max(gram.diagonal().mean(), 1e-12)
        inverse = np.linalg.inv(gram / size + ridge * np.eye(len(x)))
        duals = inverse @ targets
        weights.append(duals.T @ x * np.where(odd, share, 1 - share) / size)
        left_out.append(targets - duals / inverse.diagonal()[:, None])
        fit = np.linalg.slogdet(inverse)[1] - len(x) * np.log((targets * duals).sum())
        evidence.append((targets.shape[1] - 1) / 2 * fit)
    odds = np.exp(np.array(evidence) - max(evidence))
    return np.average(weights, axis=0, weights=odds), np.average(left_out, axis=0, weights=odds)


def fit_ridges(front: TangentFrontEnd, x: np.ndarray, labels: np.ndarray, ridge: float) -> np.ndarray:
    """Weights (n_classes, n_features) for centred trials ``x``, scaled so that a trial left out scores 1 in the rms.

    ``ridge`` is in units of a trial's mean squared norm.
    """
    targets = np.eye(labels.max() + 1)[labels] / np.bincount(labels)
    fits = [_fit_view(x[:, part], odd, targets - targets.mean(axis=0), ridge) for part, odd in _views(front)]
    weights, scores = np.hstack([weights for weights, _ in fits]), sum(scores for _, scores in fits)
    return np.asarray((weights - weights.mean(axis=0)) / max(np.sqrt(np.var(scores, axis=0).mean()), 1e-9))
