"""The linear classifier of the built-in decoders, its guard against strange features, and LDA and SVM to fit it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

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
    """A linear model of standardised features, with equal priors. Its scores sum to 0 over the classes."""

    kind: ClassVar[str] = "linear"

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

    @property
    def n_classes(self) -> int:
        """The number of classes that it scores."""
        return len(self.intercept)

    def score(self, hops: Hops) -> np.ndarray:
        """The scores (n_hops, n_classes). A hop whose features are missing or far out gets a flag in ``hops``."""
        scores = np.empty((len(hops.times), len(self.intercept)))
        _score(hops.features, self.centre, self.spread, self.coef, self.intercept, scores, hops.flags)
        return scores

    def on(self, features: np.ndarray) -> np.ndarray:
        """The scores without any flagging, for ``features`` (n_rows, n_features)."""
        return np.asarray(standardised(features, self.centre, self.spread) @ self.coef.T + self.intercept)

    def tempered(self, features: np.ndarray, factor: float) -> np.ndarray:
        """Features (n_rows, n_features) that score ``factor`` times as much. Rows that are out of range stay so."""
        z = (features - self.centre) / self.spread
        is_out_of_range = (np.abs(z) > _FAR).mean(axis=1, keepdims=True) > _MOST_FAR
        z = self._neutral + factor * (np.clip(z, -CLIP, CLIP) - self._neutral)
        return np.where(is_out_of_range, features, self.centre + self.spread * z)

    @cached_property
    def _neutral(self) -> np.ndarray:
        """The standardised features (n_features,) nearest to the centre that speak for no class."""
        return np.asarray(np.linalg.lstsq(self.coef, -self.intercept, rcond=1e-6)[0])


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
    for hop in range(len(scores)):
        n_missing = 0
        n_far = 0
        for label in range(len(intercept)):
            scores[hop, label] = intercept[label]
        for feature in range(n_features):
            z = (features[hop, feature] - centre[feature]) / spread[feature]
            if np.isnan(z):  # counts as the centre, which speaks for no class
                n_missing += 1
                continue
            n_far += abs(z) > _FAR
            for label in range(len(intercept)):
                scores[hop, label] += coef[label, feature] * min(max(z, -CLIP), CLIP)
        if flags[hop] & UNUSABLE:
            continue
        if n_missing:
            flags[hop] |= NO_LIGHT if n_missing > MOST_MISSING * n_features else BAD_PAIRS
        if n_far > _MOST_FAR * n_features:
            flags[hop] |= OUT_OF_RANGE


def _sorted_quantile(rows: np.ndarray, last: np.ndarray | int, share: float) -> np.ndarray:
    """A quantile of each of the sorted ``rows``, up to its index ``last``. NumPy's own is several times slower."""
    position = np.broadcast_to(share * last, len(rows))
    below = rows[np.arange(len(rows)), np.floor(position).astype(int)]
    above = rows[np.arange(len(rows)), np.ceil(position).astype(int)]
    return np.asarray(below + position % 1 * (above - below))


def standardisation(features: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and spread of each feature, with artefacts trimmed. The centre lies midway between the classes."""
    in_class = labels[:, None] == np.unique(labels)
    row_weights = (in_class / in_class.sum(axis=0)).mean(axis=1)
    centre = np.empty(features.shape[1])
    spread = np.empty(features.shape[1])
    block_size = max((1 << 16) // len(features), 16)  # features that fit the processor's cache together
    for start in range(0, features.shape[1], block_size):
        block = slice(start, start + block_size)
        values = np.array(features[:, block].T, np.float64, order="C")
        is_missing = ~np.isfinite(values)
        values[is_missing] = np.inf  # which is sorted to the end
        values[is_missing.all(axis=1), 0] = 0.0
        median = _sorted_quantile(np.sort(values), np.maximum((~is_missing).sum(axis=1) - 1, 0), 0.5)
        values -= median[:, None]
        values[is_missing] = 0.0
        distances = np.abs(values)
        distances.sort()
        # The 90th percentile, not the MAD: a well-separated class of a third of the trials is no artefact.
        limit = 3 * _sorted_quantile(distances, len(features) - 1, 0.9)[:, None]
        np.clip(values, -limit, limit, out=values)
        centre[block] = median + values @ row_weights
        spread[block] = values.std(axis=1)
    return centre, np.where(spread > 1e-12 * np.abs(centre), spread, 1.0)


def standardised(features: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Features as clipped z-scores, with 0 for a missing one. These are what the classifier's weights multiply."""
    return np.clip(np.nan_to_num((features - centre) / spread), -CLIP, CLIP)


def normalised(
    centre: np.ndarray, spread: np.ndarray, coef: np.ndarray, intercept: np.ndarray, z: np.ndarray
) -> LinearClassifier:
    """The classifier whose scores sum to 0, and have unit mean square over the rows ``z``. Folds are then alike."""
    coef = coef - coef.mean(axis=0)
    intercept = intercept - intercept.mean()
    rms = max(float(np.sqrt(np.mean((z @ coef.T + intercept) ** 2))), 1e-9)
    return LinearClassifier(
        centre=centre, spread=spread, coef=np.ascontiguousarray(coef / rms), intercept=intercept / rms
    )


def fit_lda(
    features: np.ndarray, labels: np.ndarray, n_independent: float | None = None, least: float = 1e-3
) -> LinearClassifier:
    """Fit an LDA with Ledoit-Wolf shrinkage to ``features`` (n_rows, n_features) and ``labels`` from 0.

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
    return normalised(centre, spread, coef, -0.5 * (coef * means).sum(axis=1), z)


def fit_svm(features: np.ndarray, labels: np.ndarray, n_independent: float | None = None) -> LinearClassifier:
    """Fit a linear SVM, each class against the rest, at a cost of 1 per independent row."""
    from sklearn.svm import SVC

    centre, spread = standardisation(features, labels)
    z = standardised(features, centre, spread)
    svm = SVC(C=(n_independent or len(z)) / len(z), kernel="linear", class_weight="balanced")
    weights = []
    intercepts = []
    for label in np.unique(labels):
        svm.fit(z, labels == label)
        weights.append(svm.coef_[0])
        intercepts.append(svm.intercept_[0])
    return normalised(centre, spread, np.array(weights), np.array(intercepts), z)


# Ledoit and Wolf's rule is best for the covariance itself. Its inverse, from a few dozen trials, does better with more.
CLASSIFIERS: dict[str, Callable[..., LinearClassifier]] = {
    "lda": fit_lda,
    "shrunk": partial(fit_lda, least=0.5),
    "svm": fit_svm,
}
