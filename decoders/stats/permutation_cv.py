"""Cross-validating a classifier under many labellings at once.

The classifier is ridge regression on the labels, which is a shrinkage LDA. Its held-out scores are linear
in the training labels, so fitting it again for every labelling takes one matrix product a fold.
"""

from collections.abc import Sequence

import numpy as np
from scipy.stats import rankdata

RIDGE = 1.0  # in units of a trial's mean squared norm
_MIN_FOR_TREND = 8  # trials in a block

Split = tuple[np.ndarray, np.ndarray]  # trials to train on, and to test


def without_drift(features: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """``features`` (n_trials, n_features) less each block's mean and, if it is long enough, its linear trend."""
    detrended = np.empty_like(features)
    for block in np.unique(blocks):
        in_block = np.flatnonzero(blocks == block)
        n_terms = 2 if len(in_block) >= _MIN_FOR_TREND else 1
        trend = np.vander(np.linspace(-1, 1, len(in_block)), n_terms)
        detrended[in_block] = features[in_block] - trend @ (np.linalg.pinv(trend) @ features[in_block])
    return detrended


def gram_of(features: np.ndarray, usable: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """The Gram matrix (n_trials, n_trials) of the detrended ``features``.

    It is scaled to a mean of 1 on the usable trials' diagonal, and is 0 for an unusable trial.
    """
    gram = np.zeros((len(usable), len(usable)))
    if usable.any():
        detrended = without_drift(features[usable], blocks[usable])
        products = detrended @ detrended.T
        gram[np.ix_(usable, usable)] = products / max(products.diagonal().mean(), 1e-12)
    return gram


def held_out_scores(gram: np.ndarray, usable: np.ndarray, splits: Sequence[Split], orders: np.ndarray) -> np.ndarray:
    """Each trial's score (n_trials, n_orders) from a classifier that was fitted without it, under each labelling.

    ``orders`` (n_trials, n_orders) holds a labelling of 0 and 1 in each column.
    """
    scores = np.zeros(orders.shape)
    for candidates, test in splits:
        train = candidates[usable[candidates]]
        if len(train):
            regularised = gram[np.ix_(train, train)] + RIDGE * np.eye(len(train))
            weights = np.linalg.solve(regularised, gram[np.ix_(train, test)])
            scores[test] = weights.T @ (orders[train] - orders[train].mean(axis=0))
    return scores


def held_out_from_features(
    features: np.ndarray, usable: np.ndarray, splits: Sequence[Split], orders: np.ndarray
) -> np.ndarray:
    """The scores of ``held_out_scores``, from ``features`` (n_trials, n_features) in place of their Gram matrix.

    This is the quicker way where trials outnumber features.
    """
    ridge = RIDGE * max((features[usable] ** 2).sum(axis=1).mean(), 1e-12) * np.eye(features.shape[1])
    scores = np.zeros(orders.shape)
    for candidates, test in splits:
        train = candidates[usable[candidates]]
        if len(train):
            rows = features[train]
            weights = np.linalg.solve(rows.T @ rows + ridge, rows.T @ (orders[train] - orders[train].mean(axis=0)))
            scores[test] = features[test] @ weights
    return scores


def aucs(scores: np.ndarray, orders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The AUC (n_orders,) of each column of ``scores`` under its labelling, and its Mann-Whitney z-score."""
    n_trials = len(orders)
    n_ones = orders.sum(axis=0)
    n_pairs = np.maximum(n_ones * (n_trials - n_ones), 1)
    excess = (rankdata(scores, axis=0) * orders).sum(axis=0) - n_ones * (n_trials + 1) / 2  # U less its expectation
    return 0.5 + excess / n_pairs, excess / np.sqrt(n_pairs * (n_trials + 1) / 12)
