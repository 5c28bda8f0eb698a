"""Accuracy, AUC and significance of class probabilities, given the true labels."""

import math
from typing import NamedTuple

import numpy as np


class Score(NamedTuple):
    """How well a set of trials was classified."""

    accuracy: float
    auc: float | None  # None unless two classes occur
    p_value: float


def _ranks(values: np.ndarray) -> np.ndarray:
    """Ranks from 1, with ties given their mean."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts - 1) / 2)[inverse])


def auc(probabilities: np.ndarray, labels: np.ndarray) -> float | None:
    """The area under the ROC curve of each class that occurs against the rest, averaged. None for a single class."""
    present = np.unique(labels)
    if len(present) < 2:
        return None
    aucs = []
    for label in present:
        in_class = labels == label
        n_in = in_class.sum()
        n_out = (~in_class).sum()
        mann_whitney_u = _ranks(probabilities[:, label])[in_class].sum() - n_in * (n_in + 1) / 2
        aucs.append(mann_whitney_u / (n_in * n_out))
    return float(np.mean(aucs))


def p_value(probabilities: np.ndarray, labels: np.ndarray, folds: np.ndarray, *, crossed: bool) -> float:
    """The chance of so good a ranking if labels were shuffled within folds, by normal approximation.

    Under cross-validation (``crossed``) each pair of trials counts twice, since each trains the classifier
    that scores the other. That doubles the variance, and a test that ignored it would find effects in noise.
    """
    ranks = np.column_stack([_ranks(column) for column in probabilities.T])
    excess = variance = 0.0
    for fold in np.unique(folds):
        table = ranks[folds == fold][:, labels[folds == fold]]  # trial i's rank for trial j's label
        table = table - table.mean(axis=0) - table.mean(axis=1, keepdims=True) + table.mean()
        excess += np.trace(table)
        variance += (table**2).sum() / max(len(table) - 1, 1)
    if variance < 1e-12:
        return 1.0
    if crossed:
        variance *= 2
    return 0.5 * math.erfc(excess / math.sqrt(2 * variance))


def score(probabilities: np.ndarray, labels: np.ndarray, folds: np.ndarray | None = None) -> Score:
    """Score ``probabilities`` (n_trials, n_classes). A tie, as in an abstention, counts as wrong.

    ``folds`` (n_trials,) is given if they come from cross-validation.
    """
    of_true_class = probabilities[np.arange(len(labels)), labels]
    is_right = (probabilities >= of_true_class[:, None]).sum(axis=1) == 1
    if folds is None:
        p = p_value(probabilities, labels, np.zeros(len(labels)), crossed=False)
    else:
        p = p_value(probabilities, labels, folds, crossed=True)
    return Score(float(is_right.mean()), auc(probabilities, labels), p)


def wilson_interval(n_right: int, n_trials: int) -> tuple[float, float]:
    """Wilson's 95 % confidence interval of an accuracy."""
    accuracy = n_right / n_trials
    correction = 1.96**2 / n_trials  # z² / n
    centre = accuracy + correction / 2
    half_width = math.sqrt(correction * (accuracy * (1 - accuracy) + correction / 4))
    low = (centre - half_width) / (1 + correction)
    high = (centre + half_width) / (1 + correction)
    return max(low, 0.0), min(high, 1.0)


def chance_interval(n_trials: int, chance: float) -> tuple[float, float]:
    """The accuracies between which guessing stays in at least 95 % of experiments."""
    from scipy.stats import binom

    low, high = binom.interval(0.95, n_trials, chance)
    return float(low / n_trials), float(high / n_trials)


def bits_per_trial(accuracy: float, n_classes: int) -> float:
    """Wolpaw's information transfer rate, in bits a trial. At chance or below it is 0."""
    if accuracy <= 1 / n_classes:
        return 0.0
    error_term = (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1)) if accuracy < 1 else 0.0
    return math.log2(n_classes) + accuracy * math.log2(accuracy) + error_term
