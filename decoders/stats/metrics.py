"""How well probabilities agree with the truth."""

import math
from typing import NamedTuple

import numpy as np


class Score(NamedTuple):
    accuracy: float
    auc: float | None  # None unless two classes occur
    p_value: float


def _ranks(values: np.ndarray) -> np.ndarray:
    """Ranks from 1, with ties given their mean."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts - 1) / 2)[inverse])


def auc(probabilities: np.ndarray, labels: np.ndarray) -> float | None:
    """The area under the ROC curve of each class that occurs against the rest, averaged."""
    present, aucs = np.unique(labels), []
    for label in present if len(present) > 1 else ():
        members = labels == label
        n, others = members.sum(), (~members).sum()
        aucs.append((_ranks(probabilities[:, label])[members].sum() - n * (n + 1) / 2) / (n * others))
    return float(np.mean(aucs)) if aucs else None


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
    return 0.5 * math.erfc(excess / math.sqrt(2 * variance * (2 if crossed else 1)))


def score(probabilities: np.ndarray, labels: np.ndarray, folds: np.ndarray | None = None) -> Score:
    """Score (n_trials, n_classes); ``folds`` marks cross-validation. A tie, as in an abstention, is wrong."""
    own = probabilities[np.arange(len(labels)), labels]
    right = (probabilities >= own[:, None]).sum(axis=1) == 1
    chance = p_value(
        probabilities, labels, np.zeros(len(labels)) if folds is None else folds, crossed=folds is not None
    )
    return Score(float(right.mean()), auc(probabilities, labels), chance)


def wilson_interval(n_right: int, n_trials: int) -> tuple[float, float]:
    """The 95 % interval of a proportion."""
    share, pull = n_right / n_trials, 1.96**2 / n_trials
    half = math.sqrt(pull * (share * (1 - share) + pull / 4))
    return max((share + pull / 2 - half) / (1 + pull), 0.0), min((share + pull / 2 + half) / (1 + pull), 1.0)


def chance_interval(n_trials: int, chance: float) -> tuple[float, float]:
    """The accuracies between which guessing stays in at least 95 % of experiments."""
    from scipy.stats import binom

    low, high = binom.interval(0.95, n_trials, chance)
    return float(low / n_trials), float(high / n_trials)


def bits_per_trial(accuracy: float, n_classes: int) -> float:
    """Wolpaw's information transfer. At chance or below it is 0."""
    if accuracy <= 1 / n_classes:
        return 0.0
    wrong = (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1)) if accuracy < 1 else 0.0
    return math.log2(n_classes) + accuracy * math.log2(accuracy) + wrong
