"""Cross-validating a classifier under many labellings at once.

The classifier is ridge regression on the labels, which is a shrunk linear discriminant. Its held-out scores are linear
in the training labels, so fitting it again for every labelling takes one matrix product a fold.
"""

from collections.abc import Sequence

import numpy as np
from scipy.stats import rankdata

RIDGE = 1.0  # in units of a trial's mean squared norm
_LEAST_FOR_TREND = 8

Split = tuple[np.ndarray, np.ndarray]  # trials to train on, and to test


def without_drift(features: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """``features`` (n_trials, n_features) less each block's mean and, if it is long enough, its linear trend."""
    steady = np.empty_like(features)
    for block in np.unique(blocks):
        members = np.flatnonzero(blocks == block)
        trend = np.vander(np.linspace(-1, 1, len(members)), 2 if len(members) >= _LEAST_FOR_TREND else 1)
        steady[members] = features[members] - trend @ (np.linalg.pinv(trend) @ features[members])
    return steady


def gram_of(features: np.ndarray, usable: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """The trials' inner products (n_trials, n_trials), with a mean of 1 on the diagonal; 0 for an unusable trial."""
    gram = np.zeros((len(usable), len(usable)))
    if usable.any():
        steady = without_drift(features[usable], blocks[usable])
        products = steady @ steady.T
        gram[np.ix_(usable, usable)] = products / max(products.diagonal().mean(), 1e-12)
    return gram


def held_out_scores(gram: np.ndarray, usable: np.ndarray, splits: Sequence[Split], orders: np.ndarray) -> np.ndarray:
    """(n_trials, n_orders): each trial's score from a classifier fitted without it to that column's labels."""
    scores = np.zeros(orders.shape)
    for train, test in splits:
        if len(train := train[usable[train]]):
            weights = np.linalg.solve(
                gram[np.ix_(train, train)] + RIDGE * np.eye(len(train)), gram[np.ix_(train, test)]
            )
            scores[test] = weights.T @ (orders[train] - orders[train].mean(axis=0))
    return scores


def aucs(scores: np.ndarray, orders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's AUC, and its distance from 0.5 in the standard deviations of Mann and Whitney's U."""
    n_ones = orders.sum(axis=0)
    pairs = n_ones * (len(orders) - n_ones)
    excess = (rankdata(scores, axis=0) * orders).sum(axis=0) - n_ones * (len(orders) + 1) / 2
    return 0.5 + excess / np.maximum(pairs, 1), excess / np.sqrt(np.maximum(pairs, 1) * (len(orders) + 1) / 12)
