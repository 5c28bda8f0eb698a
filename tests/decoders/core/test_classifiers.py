import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import mannwhitneyu
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

from decoders.core import hops
from decoders.core.fusion import fit_reliability, softmax
from decoders.core.linear import CLIP, fit_lda
from decoders.stats import metrics


def scored(lda, features):
    batch = hops.Hops(features, np.zeros(len(features)), np.zeros(len(features), np.int64))
    return lda.score(batch), batch.flags


@pytest.mark.parametrize(("n_rows", "n_features", "n_classes"), [(200, 6, 2), (30, 80, 2), (90, 10, 3)])
def test_lda_matches_scikit_learn_with_ledoit_wolf(n_rows, n_features, n_classes):
    rng = np.random.default_rng(0)
    labels = np.arange(n_rows) % n_classes
    features = rng.uniform(-1, 1, (n_rows, n_features)) + rng.uniform(-1, 1, (n_rows, 1))
    features[np.arange(n_rows), labels] += 1
    residuals = features - np.array([features[labels == k].mean(axis=0) for k in range(n_classes)])[labels]
    scaled = features / residuals.std(axis=0)
    shrinkage = ledoit_wolf_shrinkage(residuals / residuals.std(axis=0))
    theirs = (
        LinearDiscriminantAnalysis(solver="lsqr", shrinkage=shrinkage).fit(scaled, labels).decision_function(scaled)
    )
    theirs = np.column_stack((-theirs, theirs)) if n_classes == 2 else theirs - theirs.mean(axis=1, keepdims=True)
    ours, flags = scored(fit_lda(features * 1e-6 + 5, labels), features * 1e-6 + 5)
    np.testing.assert_allclose(ours, theirs / np.sqrt(np.mean(theirs**2)), atol=1e-6)
    assert not flags.any()


def test_strange_features_are_flagged_and_cannot_buy_confidence():
    rng = np.random.default_rng(0)
    labels = np.arange(60) % 2
    lda = fit_lda(rng.standard_normal((60, 12)) + labels[:, None], labels)
    rows = np.tile(lda.centre, (5, 1))
    rows[1, 0], rows[2], rows[3, :3], rows[4, :6] = 1e9, 50, np.nan, np.nan
    scores, flags = scored(lda, rows)
    assert flags.tolist() == [0, 0, hops.OUT_OF_RANGE, hops.BAD_PAIRS, hops.NO_LIGHT]
    np.testing.assert_allclose(scores[1] - scores[0], CLIP * lda.coef[:, 0])
    np.testing.assert_allclose(scores[3], scores[0])


def gaussian_scores(rng, n, separation):
    """The true log-odds of class 1 are ``separation`` times its score."""
    labels = np.arange(n) % 2
    x = rng.standard_normal(n) + separation * (labels - 0.5)
    return np.column_stack((-x, x)) / 2, labels


@pytest.mark.parametrize("separation", [0.5, 1.0, 2.0])
def test_reliability_recovers_the_true_log_odds(separation):
    scores, labels = gaussian_scores(np.random.default_rng(0), 8000, separation)
    assert fit_reliability(scores, labels) == pytest.approx(separation, rel=0.1)
    assert fit_reliability(1000 * scores, labels) == pytest.approx(separation / 1000, rel=0.1)


def test_noise_earns_little_confidence_and_perfection_no_certainty():
    rng = np.random.default_rng(1)
    on_noise = [fit_reliability(*gaussian_scores(rng, 40, 0.0)) for _ in range(200)]
    assert np.quantile(expit(on_noise), 0.95) < 0.62  # at a score of one standard deviation
    scores, labels = gaussian_scores(rng, 20, 50.0)
    assert 0.8 < expit(25 * fit_reliability(scores, labels)) < 0.97
    assert 0.5 <= expit(25 * fit_reliability(-scores, labels)) < 0.51


def test_fusing_gains_from_a_second_modality_and_loses_little_to_a_useless_one():
    rng = np.random.default_rng(2)

    def fused_auc(*separations):
        odds = sum(
            fit_reliability(*gaussian_scores(rng, 40, d)) * gaussian_scores(rng, 1000, d)[0] for d in separations
        )
        return metrics.auc(odds, np.arange(1000) % 2)

    alone, both, with_noise = (np.mean([fused_auc(*ds) for _ in range(60)]) for ds in ((1.4,), (1.4, 1.4), (1.4, 0)))
    assert both > alone + 0.05
    assert with_noise > alone - 0.015


def test_softmax_does_not_overflow():
    assert softmax([1000.0, 1000.0 + np.log(3)]) == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize("n_classes", [2, 3])
def test_auc_matches_scikit_learn_with_ties(n_classes):
    rng = np.random.default_rng(0)
    counts = rng.integers(1, 4, (50, n_classes))
    probabilities, labels = counts / counts.sum(axis=1, keepdims=True), np.arange(50) % n_classes
    expected = roc_auc_score(labels, probabilities if n_classes > 2 else probabilities[:, 1], multi_class="ovr")
    assert metrics.auc(probabilities, labels) == pytest.approx(expected)


def test_the_p_value_of_a_held_out_run_is_mann_whitney():
    scores, labels = gaussian_scores(np.random.default_rng(0), 31, 1.0)
    expected = mannwhitneyu(scores[labels == 1, 1], scores[labels == 0, 1], False, "greater", method="asymptotic")
    assert metrics.score(expit(scores), labels).p_value == pytest.approx(expected.pvalue)


@pytest.mark.slow
def test_the_cross_validated_p_value_holds_its_level_on_noise_where_the_plain_one_does_not():
    rng = np.random.default_rng(0)
    labels, folds, crossed, plain = np.arange(48) % 2, np.arange(48) // 8, [], []
    for _ in range(1000):
        x, scores = rng.standard_normal((48, 30)), np.empty(48)
        for fold in range(6):
            scores[folds == fold] = x[folds == fold] @ (x[folds != fold].T @ (labels[folds != fold] - 0.5))
        table = np.column_stack((-scores, scores))
        crossed.append(metrics.p_value(table, labels, folds, crossed=True))
        plain.append(metrics.p_value(table, labels, folds, crossed=False))
    assert np.mean(np.array(crossed) <= 0.05) < 0.06 < 0.075 < np.mean(np.array(plain) <= 0.05)


def test_an_abstention_is_a_miss():
    assert metrics.score(np.array([[0.5, 0.5], [0.5, 0.5]]), np.array([0, 1])) == (0.0, 0.5, 1.0)
