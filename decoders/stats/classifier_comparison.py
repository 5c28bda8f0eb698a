"""The classifiers that Ning (2023) compares, for one row of features a trial."""

import numpy as np

from decoders.core.linear import fit_lda


def scores_by_classifier(train: np.ndarray, labels: np.ndarray, test: np.ndarray) -> dict[str, np.ndarray]:
    """Each one's scores (n_test, n_classes), highest for the class it picks. Features are standardised already."""
    from sklearn.ensemble import GradientBoostingClassifier, RandomForestClassifier
    from sklearn.neighbors import KNeighborsClassifier
    from sklearn.svm import SVC

    margins = (
        SVC(kernel="poly", degree=3, coef0=1.0, class_weight="balanced").fit(train, labels).decision_function(test)
    )
    # Ten neighbours, as there, unless they would be most of the trials. Near ones count for more, which breaks ties.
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
