"""A Riemannian branch, cut down to a few of its channels.

A view's weights are a symmetric matrix W for each band, which is applied to the logarithm of the view's whitened
covariance. The whitened signals of a few channels are, under the branch's own covariance, correlated with the view's by
a matrix Q. To first order, their share of the contrast is Q W Q'.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decoders.core.linear import LinearClassifier
from decoders.eeg.riemann.constants import SHRINKAGE
from decoders.eeg.riemann.front import TangentFrontEnd
from decoders.eeg.riemann.views import MAX_COMPONENTS, components_of
from decoders.model import Branch


def _whitened(filters: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Spatial ``filters`` (n, n_channels), followed by the whitening that the front end would give their output."""
    values, vectors = np.linalg.eigh(filters @ covariance @ filters.T)
    shrunk = np.maximum(values, 0) + SHRINKAGE * values.mean()
    return np.asarray((vectors / np.sqrt(shrunk)) @ vectors.T @ filters)


def _as_matrices(vectors: np.ndarray, size: int) -> np.ndarray:
    """The symmetric matrices (..., size, size) that tangent ``vectors`` (..., n_entries) stand for."""
    rows, columns = np.triu_indices(size)
    entries = vectors / np.where(rows == columns, 1, np.sqrt(2))
    matrices = np.zeros((*vectors.shape[:-1], size, size))
    matrices[..., rows, columns] = entries
    matrices[..., columns, rows] = entries
    return matrices


def _as_vectors(matrices: np.ndarray) -> np.ndarray:
    rows, columns = np.triu_indices(matrices.shape[-1])
    return np.asarray(matrices[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2)))


def _projected_weights(front: TangentFrontEnd, weights: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """The ``weights`` (n_classes, n_features) of all views, for one view of other ``filters`` (n, n_channels)."""
    n_bands = len(front.sos)
    whitened = _whitened(filters, front.covariance)
    projected = np.zeros((len(weights), n_bands, len(filters), len(filters)))
    start = 0
    for view in np.split(front.filters, np.cumsum(front.sizes)[:-1]):
        stop = start + n_bands * len(view) * (len(view) + 1) // 2
        matrices = _as_matrices(weights[:, start:stop].reshape(len(weights), n_bands, -1), len(view))
        correlation = whitened @ front.covariance @ _whitened(view, front.covariance).T
        projected += correlation @ matrices @ correlation.T
        start = stop
    return _as_vectors(projected).reshape(len(weights), -1)


def on_channels(branch: Branch, names: Sequence[str]) -> Branch:
    """The branch with a single view of the channels ``names``, which have to be among its own on the scalp.

    Only its spatial filters and its weights are meant: the reference covariances, and the features' centre and spread,
    are placeholders for those of the person who wears the small cap.
    """
    front = branch.front
    assert isinstance(front, TangentFrontEnd)
    kept = [branch.channels.index(name) for name in names]
    covariance = front.covariance[np.ix_(kept, kept)]
    filters, parity = components_of(covariance, names, MAX_COMPONENTS["views"])
    classifier = branch.linear_classifier
    filters_of_whole_cap = filters @ np.eye(front.n_channels)[kept]
    weights = _projected_weights(front, classifier.coef / classifier.spread, filters_of_whole_cap)
    small_front = replace(
        front,
        filters=filters,
        sizes=(len(filters),),
        reference=np.tile(np.eye(len(filters)), (1, len(front.sos), 1, 1)),
        parity=parity,
        covariance=covariance / np.trace(covariance),
    )
    small_classifier = LinearClassifier(
        centre=np.zeros(small_front.n_features),
        spread=np.ones(small_front.n_features),
        coef=weights,
        intercept=classifier.intercept,
    )
    return replace(
        branch,
        channels=tuple(names),
        n_extras=0,
        front=small_front,
        classifier=small_classifier,
        learning=None,
        cap_covariance=None,
    )
