"""Stacking and concatenation."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from decoders.core import fusion
from decoders.core.fusion import fit_stack, responsiveness
from tests.support.builders import all_right, finals, reloaded, trained


def log_odds(labels, separation, noise):
    """Calibrated, for two classes that lie ``separation`` standard deviations apart."""
    lead = separation * (separation * (labels - 0.5) + noise)
    return np.column_stack((-lead, lead)) / 2


@pytest.mark.slow
@pytest.mark.parametrize("shared", [0.0, 0.6])
def test_with_many_trials_the_weights_are_those_of_logistic_regression(shared):
    rng, labels = np.random.default_rng(0), np.arange(3000) % 2
    noises = rng.multivariate_normal([0, 0], [[1, shared], [shared, 1]], len(labels)).T
    odds = [log_odds(labels, separation, noise) for separation, noise in zip((1.2, 1.0), noises, strict=True)]
    theirs = LogisticRegression(C=1e6, fit_intercept=False).fit(np.hstack([np.diff(part) for part in odds]), labels)
    np.testing.assert_allclose(fit_stack(odds, labels, [2, 2]), theirs.coef_[0], atol=0.05)


@pytest.mark.slow
def test_in_forty_trials_noise_that_answers_no_cue_gets_little_weight():
    rng, labels = np.random.default_rng(0), np.arange(40) % 2
    good, noise = (lambda of: log_odds(of, 1.5, rng.normal(size=40)) for _ in "ab")
    weights = np.array([fit_stack([good(labels), noise(rng.permutation(labels))], labels, [5, 0]) for _ in range(40)])
    assert weights[:, 0].mean() > 0.6 and weights[:, 1].mean() < 0.05 and weights.min() >= 0


def test_responsiveness_is_in_standard_deviations_of_no_response():
    rng = np.random.default_rng(0)
    changes = rng.standard_normal((300, 30, 6)) @ rng.standard_normal((6, 20))
    values = np.array([responsiveness(table) for table in changes])
    assert abs(values.mean()) < 0.2 and values.std() == pytest.approx(1, abs=0.2)
    assert responsiveness(changes[0] + changes[0].std()) > 4


@pytest.mark.slow
def test_concatenation_decodes_and_still_speaks_when_a_modality_is_gone(hybrid, tmp_path):
    from drivers.files import read_recording

    model = reloaded(trained(read_recording(hybrid.calibration).streams, fusion="concatenation"), tmp_path)
    assert all_right(model, hybrid.streams)
    assert all(list(d.modalities) == ["eeg"] and d.label == d.cue for d in finals(model, hybrid.streams, "eeg"))


@pytest.mark.slow
def test_the_weights_of_three_branches_are_those_of_logistic_regression():
    rng = np.random.default_rng(0)
    labels = np.arange(800) % 2
    noises = rng.multivariate_normal([0, 0, 0], [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], len(labels)).T
    odds = [log_odds(labels, separation, noise) for separation, noise in zip((1.2, 1.1, 0.9), noises, strict=True)]
    theirs = LogisticRegression(C=1e6, fit_intercept=False).fit(np.hstack([np.diff(part) for part in odds]), labels)
    np.testing.assert_allclose(fit_stack(odds, labels, [2, 2, 2]), theirs.coef_[0], atol=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_sampling_gives_the_weights_that_the_whole_grid_gives(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    labels = np.arange(40) % 2
    noises = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], len(labels)).T
    odds = [log_odds(labels, 1.5, noise) for noise in noises]
    summed = fit_stack(odds, labels, [3, 1])
    assert fit_stack([odds[0], np.zeros((40, 2)), odds[1]], labels, [3, 2, 1]) == [summed[0], 1, summed[1]]
    monkeypatch.setattr(fusion, "_mean_slopes_of_two", fusion._mean_slopes_of_many)
    np.testing.assert_allclose(fit_stack(odds, labels, [3, 1]), summed, atol=0.08)
