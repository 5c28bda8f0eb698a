"""From scores to calibrated probabilities, and from several modalities to one.

A modality's reliability is the factor that turns its scores into log-odds, estimated on trials that its
classifier has not seen. Log-odds of independent evidence add, so adding them weights each modality by
its reliability, and one that knows nothing drops out.
"""

import math

import numpy as np

_SLOPES = np.linspace(0.0, 4.0, 161)  # per unit root mean square of the scores
_PRIOR_WIDTH = 0.7  # for two classes, a typical score then means about 75 % before any evidence
_PRIOR_USELESS = 0.5
_WORTH = 0.5  # of a held-out trial: it also helped train the classifiers that scored the others


def fit_reliability(scores: np.ndarray, labels: np.ndarray, counts: np.ndarray | None = None) -> float:
    """The factor for out-of-fold ``scores`` (n_rows, n_classes), each row counting as ``counts`` trials.

    It is the posterior mean under a prior that gives even odds to the modality being useless. A few lucky
    trials thus earn little confidence, perfect ones no infinite confidence, and a classifier that did worse
    than chance is ignored rather than inverted. There is no intercept: no class is favoured unseen.
    """
    size = float(np.sqrt(np.mean(scores**2))) if len(scores) else 0.0
    if size == 0 or len(np.unique(labels)) < 2:
        return 0.0
    counts = np.ones(len(labels)) if counts is None else counts
    per_class = np.bincount(labels, counts)
    counts = counts * counts.sum() / (np.count_nonzero(per_class) * per_class[labels])
    lead = (scores - scores[np.arange(len(labels)), labels, None]) / size  # of each class over the true one
    fit = np.array([-counts @ np.logaddexp.reduce(slope * lead, axis=1) for slope in _SLOPES])
    prior = np.exp(-0.5 * (_SLOPES / _PRIOR_WIDTH) ** 2)
    prior *= (1 - _PRIOR_USELESS) / prior.sum()
    prior[0] += _PRIOR_USELESS
    posterior = prior * np.exp(_WORTH * (fit - fit.max()))
    return float(_SLOPES @ posterior / posterior.sum() / size)


def softmax(log_odds: list[float]) -> list[float]:
    """Plain floats: for a handful of classes they are several times faster than arrays."""
    top = max(log_odds)
    odds = [math.exp(value - top) for value in log_odds]
    total = math.fsum(odds)
    return [value / total for value in odds]
