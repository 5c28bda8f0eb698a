"""The forest of the report's comparison of classifiers, against scikit-learn's own."""

import numpy as np
from sklearn.ensemble import RandomForestClassifier

from decoders.stats.classifier_comparison import scores_by_classifier


def test_the_forest_votes_as_scikit_learns_does():
    rng = np.random.default_rng(0)
    labels = np.arange(150) % 3
    features = rng.standard_normal((150, 9)) + 1.5 * np.eye(3, 9)[labels]
    votes = scores_by_classifier(features[:90], labels[:90], features[90:])["forest"]
    reference = RandomForestClassifier(200, random_state=1).fit(features[:90], labels[:90]).predict_proba(features[90:])
    assert np.abs(votes - reference).mean() < 0.05 and np.allclose(votes.sum(axis=1), 1)
