"""The linear classifier that every decoder ends in, a guard on what it is asked to score, and two ways to fit it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from decoders.core.hops import BAD_PAIRS, NO_LIGHT, OUT_OF_RANGE, UNUSABLE, Hops
from decoders.errors import require, require_array
from decoders.kernels.jit import kernel

CLIP = 4.0  # standard deviations: no single feature can buy more confidence than this
_FAR = 6.0  # standard deviations, beyond which a feature is unlike training
_MOST_FAR = 0.25  # share of features
MOST_MISSING = 1 / 3


@dataclass(frozen=True, kw_only=True)
class LinearClassifier:
    """Scores are linear in the standardised features, with equal priors, and sum to 0 over the classes."""

    centre: np.ndarray  # (n_features,)
    spread: np.ndarray  # (n_features,)
    coef: np.ndarray  # (n_classes, n_features)
    intercept: np.ndarray  # (n_classes,)

    def __post_init__(self) -> None:
        require_array(self.coef, (None, None), "classifier")
        require_array(self.intercept, self.coef.shape[:1], "classifier")
        require_array(self.centre, self.coef.shape[1:], "classifier")
        require_array(self.spread, self.coef.shape[1:], "classifier")
        require(
            (self.spread > 0).all() and max(abs(self.coef).max(), abs(self.intercept).max()) < 1e12,
            "classifier",
        )

    def score(self, hops: Hops) -> np.ndarray:
        """Scores (n_hops, n_classes). Hops with features that are missing or far out get flagged."""
        scores = np.empty((len(hops.times), len(self.intercept)))
        _score(hops.features, self.centre, self.spread, self.coef, self.intercept, scores, hops.flags)
        return scores

    def on(self, features: np.ndarray) -> np.ndarray:
        """The same scores without the guard, for ``features`` (n_rows, n_features)."""
        return np.asarray(standardised(features, self.centre, self.spread) @ self.coef.T + self.intercept)


@kernel
def _score(
    features: np.ndarray,
    centre: np.ndarray,
    spread: np.ndarray,
    coef: np.ndarray,
    intercept: np.ndarray,
    scores: np.ndarray,
    flags: np.ndarray,
) -> None:
    n_features = len(centre)
    for h in range(len(scores)):
        missing = far = 0
        for c in range(len(intercept)):
            scores[h, c] = intercept[c]
        for f in range(n_features):
            z = (features[h, f] - centre[f]) / spread[f]
            if np.isnan(z):  # counts as the centre, which speaks for no class
                missing += 1
                continue
            far += abs(z) > _FAR
            for c in range(len(intercept)):
                scores[h, c] += coef[c, f] * min(max(z, -CLIP), CLIP)
        if flags[h] & UNUSABLE:
            continue
        if missing:
            flags[h] |= NO_LIGHT if missing > MOST_MISSING * n_features else BAD_PAIRS
        if far > _MOST_FAR * n_features:
            flags[h] |= OUT_OF_RANGE


def standardisation(features: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centre midway between the classes, and spread, both with artefacts trimmed."""
    masked = np.ma.masked_invalid(features)
    median = np.ma.median(masked, axis=0).filled(0.0)
    # The 90th percentile, not the MAD: a well-separated class of a third of the trials is no artefact.
    reach = 3 * np.quantile(np.abs(masked - median).filled(0.0), 0.9, axis=0)
    trimmed = np.clip(masked.filled(median), median - reach, median + reach)
    centre = np.mean([trimmed[labels == label].mean(axis=0) for label in np.unique(labels)], axis=0)
    spread = trimmed.std(axis=0)
    return centre, np.where(spread > 1e-12 * np.abs(centre), spread, 1.0)


def standardised(features: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """What the classifier's weights multiply."""
    return np.clip(np.nan_to_num((features - centre) / spread), -CLIP, CLIP)


def _of_unit_size(
    centre: np.ndarray, spread: np.ndarray, coef: np.ndarray, intercept: np.ndarray, z: np.ndarray
) -> LinearClassifier:
    """Scores get unit mean square over the rows ``z``, which makes folds comparable."""
    coef, intercept = coef - coef.mean(axis=0), intercept - intercept.mean()
    size = max(float(np.sqrt(np.mean((z @ coef.T + intercept) ** 2))), 1e-9)
    return LinearClassifier(
        centre=centre, spread=spread, coef=np.ascontiguousarray(coef / size), intercept=intercept / size
    )


def fit_lda(
    features: np.ndarray, labels: np.ndarray, n_independent: float | None = None, least: float = 1e-3
) -> LinearClassifier:
    """A discriminant with Ledoit-Wolf shrinkage, for ``features`` (n_rows, n_features) and ``labels`` from 0.

    Features may be NaN. Overlapping windows are not independent, so the shrinkage is raised to what ``n_independent``
    rows would need, and to ``least``.
    """
    from sklearn.covariance import ledoit_wolf_shrinkage

    centre, spread = standardisation(features, labels)
    z = standardised(features, centre, spread)
    means = np.array([z[labels == label].mean(axis=0) for label in np.unique(labels)])
    within = np.maximum((z - means[labels]).std(axis=0), 1e-6)
    residuals = (z - means[labels]) / within
    shrinkage = ledoit_wolf_shrinkage(residuals, assume_centered=True) * len(z) / (n_independent or len(z))
    shrinkage = min(max(shrinkage, least), 1.0)
    # Solved through the rows' SVD, which stays small when features far outnumber trials.
    _, singular, axes = np.linalg.svd(residuals / np.sqrt(len(z)), full_matrices=False)
    targets = means / within
    gains = 1 / ((1 - shrinkage) * singular**2 + shrinkage) - 1 / shrinkage
    coef = (targets / shrinkage + (targets @ axes.T * gains) @ axes) / within
    return _of_unit_size(centre, spread, coef, -0.5 * (coef * means).sum(axis=1), z)


def fit_svm(features: np.ndarray, labels: np.ndarray, n_independent: float | None = None) -> LinearClassifier:
    """A linear support vector machine, each class against the rest, at a cost of 1 per independent row."""
    from sklearn.svm import SVC

    centre, spread = standardisation(features, labels)
    z, classes = standardised(features, centre, spread), np.unique(labels)
    machine = SVC(C=(n_independent or len(z)) / len(z), kernel="linear", class_weight="balanced")
    planes = [np.r_[machine.fit(z, labels == label).coef_[0], machine.intercept_] for label in classes]
    return _of_unit_size(centre, spread, np.array(planes)[:, :-1], np.array(planes)[:, -1], z)


# Ledoit and Wolf's rule is best for the covariance itself. Its inverse, from a few dozen trials, does better with more.
CLASSIFIERS: dict[str, Callable[..., LinearClassifier]] = {
    "lda": fit_lda,
    "shrunk": partial(fit_lda, least=0.5),
    "svm": fit_svm,
}
