"""Cutting a Riemannian branch down to a few channels."""

import numpy as np
import pytest
from pyriemann.tangentspace import tangent_space
from scipy.linalg import expm, fractional_matrix_power

from bci.training.prior import READY_MADE_PATH, Prior
from decoders.eeg.riemann.small_cap import _as_matrices, _as_vectors, on_channels


@pytest.fixture(scope="module")
def branch():
    return Prior(READY_MADE_PATH).branch(("left", "right")).branch


def test_matrices_are_laid_out_as_pyriemanns_tangent_vectors():
    noise = np.random.default_rng(0).standard_normal((5, 5))
    matrix = (noise + noise.T) / 4
    vector = tangent_space(expm(matrix)[None], np.eye(5))[0]
    np.testing.assert_allclose(_as_vectors(matrix), vector, atol=1e-12)
    np.testing.assert_allclose(_as_matrices(vector, 5), matrix, atol=1e-12)


@pytest.mark.parametrize("names", [("FC3", "FC4", "CP3", "CP4"), ("C4", "CZ", "C3")])
def test_the_cut_down_weights_are_the_contrast_that_the_few_channels_see(branch, names):
    """A change of the views' signals along their weights is planted in the cap, and measured on the few channels."""
    front = branch.front
    weights = (branch.classifier.coef / branch.classifier.spread)[0]
    small = on_channels(branch, names)
    filters = small.front.filters @ np.eye(front.n_channels)[[branch.channels.index(name) for name in names]]
    reference = filters @ front.covariance @ filters.T
    seen = np.zeros((len(front.sos), small.front.n_features // len(front.sos)))
    views = np.split(front.filters, np.cumsum(front.sizes)[:-1])
    n_first = len(front.sos) * front.sizes[0] * (front.sizes[0] + 1) // 2
    for view, view_weights in zip(views, np.split(weights, [n_first]), strict=True):
        patterns = front.covariance @ view.T @ fractional_matrix_power(view @ front.covariance @ view.T, -0.5)
        for band, matrix in enumerate(_as_matrices(view_weights.reshape(len(front.sos), -1), len(view))):
            changed = reference + 1e-4 * filters @ patterns @ matrix @ patterns.T @ filters.T
            seen[band] += tangent_space(changed[None], reference)[0]
    assert np.corrcoef(seen.ravel(), small.classifier.coef[0])[0, 1] > 0.97
