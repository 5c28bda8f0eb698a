"""The classifiers that Ning (2023) compares, for one row of features a trial."""

import numpy as np

from decoders.core.linear import fit_lda


def scores_by_classifier(train: np.ndarray, labels: np.ndarray, test: np.ndarray) -> dict[str, np.ndarray]:
    """Fit each classifier to ``train`` (n_train, n_features), and return its scores (n_test, n_classes) of ``test``.

    A score is highest for the class that is picked. The features are standardised already.
    """
    from sklearn.ensemble import GradientBoostingClassifier, RandomForestClassifier
    from sklearn.neighbors import KNeighborsClassifier
    from sklearn.svm import SVC

    svm = SVC(kernel="poly", degree=3, coef0=1.0, class_weight="balanced")
    margins = svm.fit(train, labels).decision_function(test)
    # Ten neighbours, as in Ning, unless they would be most of the trials. Near ones count for more, which breaks ties.
    neighbours = KNeighborsClassifier(min(10, len(train) // 2), metric="cosine", weights="distance")
    forest = RandomForestClassifier(200, class_weight="balanced", random_state=0)
    boosting = GradientBoostingClassifier(n_estimators=200, learning_rate=0.05, max_features="sqrt", random_state=0)
    return {
        "lda": fit_lda(train, labels).on(test),
        "svm": np.column_stack((-margins, margins)) if margins.ndim == 1 else margins,
        "neighbours": neighbours.fit(train, labels).predict_proba(test),
        "forest": forest.fit(train, labels).predict_proba(test),
        "boosting": boosting.fit(train, labels).predict_proba(test),
    }
