"""Estimating lost pairs from the others."""

import numpy as np
from sklearn.linear_model import LinearRegression

from decoders.fnirs.estimate import PairEstimate, is_covariance, pair_covariance

LOST = np.array([False, True, False, False, False, True])
IS_SHORT = np.arange(6) >= 3


def test_the_estimate_is_the_least_squares_regression_on_the_working_pairs():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((200, 2, 6)) @ rng.standard_normal((6, 6))
    estimated = PairEstimate(LOST, np.einsum("tci,tcj->cij", values, values), IS_SHORT).apply(values)
    assert np.array_equal(estimated[:, :, ~LOST], values[:, :, ~LOST])
    for chromophore in range(2):
        working = values[:, chromophore, ~LOST]
        regression = LinearRegression(fit_intercept=False).fit(working, values[:, chromophore, LOST])
        np.testing.assert_allclose(estimated[:, chromophore, LOST], regression.predict(working), atol=1e-9)


def test_without_a_covariance_a_pair_follows_those_of_its_kind_or_none():
    values = np.tile(np.where(IS_SHORT, -3.0, 3.0), (1, 2, 1))
    np.testing.assert_allclose(PairEstimate(LOST, None, IS_SHORT).apply(values)[0, 0, LOST], [2, -2])
    assert not PairEstimate(IS_SHORT, None, IS_SHORT).apply(values)[:, :, IS_SHORT].any()


def test_few_rows_copies_and_missing_pairs_still_give_a_covariance():
    windows = np.random.default_rng(0).standard_normal((3, 2, 6))
    windows[:, :, 1] = windows[:, :, 0]
    windows[:, :, 2] = np.nan
    assert is_covariance(pair_covariance(windows))
    assert not is_covariance(-pair_covariance(windows))
