"""From scores to calibrated probabilities, and from several modalities to one.

A modality's reliability is the factor that turns its scores into log-odds, estimated on trials that its classifier has
not seen. Stacking estimates both factors together, so that evidence which the two share is counted once, and one that
adds nothing to the other drops out.
"""

import math
from collections.abc import Sequence

import numpy as np

_SLOPES = np.linspace(0.0, 4.0, 161)  # per unit root mean square of the scores
_PRIOR_WIDTH = 0.7  # for two classes, a typical score then means about 75 % before any evidence
_WORTH = 0.5  # of a held-out trial: it also helped train the classifiers that scored the others
_RESPONDS = 2.0  # standard deviations of a response to the cues, at which the odds of being of use are even
_LEAST_FOR_RESPONSE = 8  # trials


def _prior(slopes: np.ndarray, odds_of_use: float = 1.0) -> np.ndarray:
    prior = np.exp(-0.5 * (slopes / _PRIOR_WIDTH) ** 2)
    prior *= odds_of_use / prior.sum()
    prior[0] += 1
    return np.asarray(prior)


def _balanced(labels: np.ndarray, counts: np.ndarray | None) -> np.ndarray:
    counts = np.ones(len(labels)) if counts is None else counts
    per_class = np.bincount(labels, counts)
    return np.asarray(counts * counts.sum() / (np.count_nonzero(per_class) * per_class[labels]))


def _leads(scores: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, float]:
    """Of each class over the true one (n_classes, n_rows), in units of the scores' size; and that size."""
    size = float(np.sqrt(np.mean(scores**2))) if len(scores) else 0.0
    return (scores.T - scores[np.arange(len(labels)), labels]) / size if size else scores.T, size


def fit_reliability(scores: np.ndarray, labels: np.ndarray, counts: np.ndarray | None = None) -> float:
    """The factor for out-of-fold ``scores`` (n_rows, n_classes), each row counting as ``counts`` trials.

    It is the posterior mean under a prior that gives even odds to the modality being useless. A few lucky
    trials thus earn little confidence, perfect ones no infinite confidence, and a classifier that did worse
    than chance is ignored rather than inverted. There is no intercept: no class is favoured unseen.
    """
    leads, size = _leads(scores, labels)
    if size == 0 or len(np.unique(labels)) < 2:
        return 0.0
    counts = _balanced(labels, counts)
    top = leads.max(axis=0)
    below = leads - top  # so that no exponential overflows
    batches = np.array_split(_SLOPES, min(len(_SLOPES), 1 + leads.size // 200))  # each fits the processor's cache
    spreads = [np.log(np.exp(np.multiply.outer(slopes, below)).sum(axis=1)) @ counts for slopes in batches]
    fit = -_SLOPES * (top @ counts) - np.concatenate(spreads)
    posterior = _prior(_SLOPES) * np.exp(_WORTH * (fit - fit.max()))
    return float(_SLOPES @ posterior / posterior.sum() / size)


def responsiveness(changes: np.ndarray) -> float:
    """How alike the trials' ``changes`` (n_trials, n_measures) from before the cue are, whatever their class.

    It is the sum of their products in standard deviations, were each trial's sign a toss of a coin.
    """
    if len(changes) < _LEAST_FOR_RESPONSE:
        return _RESPONDS
    size = np.median(np.abs(changes), axis=0)
    scaled = np.clip(np.divide(changes, size, out=np.zeros_like(changes), where=size > 0), -4, 4)
    products = np.triu(scaled @ scaled.T, 1)
    return float(products.sum() / max(np.linalg.norm(products), 1e-12))


def fit_stack(log_odds: Sequence[np.ndarray], labels: np.ndarray, responses: Sequence[float]) -> list[float]:
    """A weight for each of two modalities' out-of-fold ``log_odds`` (n_trials, n_classes).

    In a few dozen trials noise is sometimes lucky, and a good signal unlucky. Each one's ``responsiveness`` therefore
    moves the prior: a signal that does not answer the cues at all seldom tells them apart.
    """
    (first, first_size), (second, second_size) = (_leads(own, labels) for own in log_odds)
    if not (first_size and second_size) or len(np.unique(labels)) < 2:
        return [1.0, 1.0]
    slopes, counts = _SLOPES[::2], _balanced(labels, None)
    across = slopes[:, None, None] * second
    fit = np.array([-np.logaddexp.reduce(slope * first + across, axis=1) @ counts for slope in slopes])
    priors = [_prior(slopes, math.exp(min(max(response - _RESPONDS, -3), 2))) for response in responses]
    posterior = np.outer(priors[0], priors[1]) * np.exp(_WORTH * (fit - fit.max()))
    means = [slopes @ posterior.sum(axis=axis) / posterior.sum() for axis in (1, 0)]
    return [float(mean / size) for mean, size in zip(means, (first_size, second_size), strict=True)]


def softmax(log_odds: list[float]) -> list[float]:
    """Plain floats: for a handful of classes they are several times faster than arrays."""
    top = max(log_odds)
    odds = [math.exp(value - top) for value in log_odds]
    total = math.fsum(odds)
    return [value / total for value in odds]
