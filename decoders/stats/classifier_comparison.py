"""The classifiers that Ning (2023) compares, for one row of features a trial."""

import numpy as np

from decoders.core.linear import fit_lda

_N_TREES = 200


def _forest_votes(train: np.ndarray, labels: np.ndarray, test: np.ndarray) -> np.ndarray:
    """The class probabilities (n_test, n_classes) of a random forest, each of whose samples draws the classes evenly.

    This is the method of scikit-learn's ``RandomForestClassifier``, which on a few dozen trials spends most of its time
    checking its input and copying parameters. Regression trees on one-hot labels split as Gini's do, with fewer checks.
    """
    from sklearn.tree import DecisionTreeRegressor

    train = train.astype(np.float32)
    test = test.astype(np.float32)
    one_hot = np.eye(labels.max() + 1)[labels]
    weights = 1 / np.bincount(labels)[labels]
    random = np.random.RandomState(0)
    tree = DecisionTreeRegressor(max_features="sqrt", random_state=random)
    votes = []
    for drawn in random.choice(len(train), (_N_TREES, len(train)), p=weights / weights.sum()):
        tree.fit(train[drawn], one_hot[drawn], check_input=False)
        votes.append(tree.predict(test, check_input=False))
    return np.asarray(np.mean(votes, axis=0))


def scores_by_classifier(train: np.ndarray, labels: np.ndarray, test: np.ndarray) -> dict[str, np.ndarray]:
    """Fit each classifier to ``train`` (n_train, n_features), and return its scores (n_test, n_classes) of ``test``.

    A score is highest for the class that is picked. The features are standardised already.
    """
    from sklearn import config_context
    from sklearn.ensemble import GradientBoostingClassifier
    from sklearn.neighbors import KNeighborsClassifier
    from sklearn.svm import SVC

    svm = SVC(kernel="poly", degree=3, coef0=1.0, class_weight="balanced")
    margins = svm.fit(train, labels).decision_function(test)
    # Ten neighbours, as in Ning, unless they would be most of the trials. Near ones count for more, which breaks ties.
    neighbours = KNeighborsClassifier(min(10, len(train) // 2), metric="cosine", weights="distance")
    boosting = GradientBoostingClassifier(
        n_estimators=_N_TREES, learning_rate=0.05, max_features="sqrt", random_state=0
    )
    with config_context(assume_finite=True, skip_parameter_validation=True):  # or each tree would check all again
        return {
            "lda": fit_lda(train, labels).on(test),
            "svm": np.column_stack((-margins, margins)) if margins.ndim == 1 else margins,
            "neighbours": neighbours.fit(train, labels).predict_proba(test),
            "forest": _forest_votes(train, labels, test),
            "boosting": boosting.fit(train, labels).predict_proba(test),
        }
