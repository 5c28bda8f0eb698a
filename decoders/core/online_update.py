"""Updating a classifier with each cued trial, once that trial has been decided.

It is one step of logistic regression by a Kalman filter, on the calibrated log-odds. The weights' covariance is the
identity less one outer product for each trial so far, so it is kept as those trials' rows, and a step is cheap. The
intercept stays as it is: it would learn which cue came last, and score with that where cues come in runs.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from decoders.core.linear import LinearClassifier, standardised
from decoders.errors import require, require_array
from decoders.kernels.jit import kernel

MOST_TRIALS = 256  # after so many the steps stop shrinking, so that the classifier can still follow a change
_MOST_STORED = 96  # of them from training
_TYPICAL_VARIANCE = 0.4  # 1 less the sum of the squared probabilities, for a training trial


@dataclass(frozen=True, kw_only=True)
class Learning:
    """The state that a branch's online updates start from."""

    scale: np.ndarray  # (n_features,) from standardised features to those that the weights' prior is isotropic in
    known: np.ndarray  # (n_trials, n_features) what earlier trials have settled

    def __post_init__(self) -> None:
        require_array(self.scale, (None,), "learning")
        require_array(self.known, (None, len(self.scale)), "learning")
        require(len(self.known) <= MOST_TRIALS and abs(self.scale).max() < 1e6, "learning")
        require(np.linalg.norm(self.known, 2) <= 1 + 1e-6, "learning")


@kernel
def _step(known: np.ndarray, n_known: int, x: np.ndarray, label_variance: float, gain: np.ndarray) -> None:
    """One step of the filter: set the Kalman ``gain``, and add the trial ``x`` as row ``n_known`` if there is room."""
    for feature in range(len(x)):
        gain[feature] = x[feature]
    for row in range(n_known):
        projection = 0.0
        for feature in range(len(x)):
            projection += known[row, feature] * x[feature]
        for feature in range(len(x)):
            gain[feature] -= projection * known[row, feature]
    score_variance = 0.0
    for feature in range(len(x)):
        score_variance += gain[feature] * x[feature]
    damping = 1 / (1 + label_variance * max(score_variance, 0.0))
    for feature in range(len(x)):
        if n_known < len(known):
            known[n_known, feature] = gain[feature] * math.sqrt(label_variance * damping)
        gain[feature] *= damping


def start_learning(classifier: LinearClassifier, features: np.ndarray | None, *, shares_units: bool) -> Learning:
    """The first state of the updates, from the training trials' ``features`` (n_trials, n_features), if any.

    Tangent vectors share their units, and are not evened out. A trial's norm is scaled to about 1.
    """
    scale = classifier.spread.copy() if shares_units else np.ones(len(classifier.spread))
    if features is None:
        return Learning(scale=scale / np.linalg.norm(scale), known=np.zeros((1, len(scale))))
    rows = standardised(features[-_MOST_STORED:], classifier.centre, classifier.spread)
    scale /= max(np.sqrt(((rows * scale) ** 2).sum(axis=1).mean()), 1e-3)
    known = np.zeros(rows.shape)
    for index, row in enumerate(rows * scale):
        _step(known, index, row, _TYPICAL_VARIANCE, np.empty(len(scale)))
    return Learning(scale=scale, known=known)


class Learner:
    """A copy of a classifier that changes in place with each trial.

    ``reliability`` turns a whole trial's scores into log-odds.
    """

    def __init__(self, classifier: LinearClassifier, learning: Learning, reliability: float) -> None:
        self.classifier = replace(classifier, coef=classifier.coef.copy())
        self._scale = learning.scale
        self._reliability = reliability
        self._n_known = len(learning.known)
        self._known = np.zeros((MOST_TRIALS, len(learning.scale)))
        self._known[: self._n_known] = learning.known
        _step(self._known[:0], 0, self._scale, 0.0, np.empty(len(self._scale)))  # compiled now, not after a trial

    def learn(self, windows: np.ndarray, probabilities: list[float], label: int) -> None:
        """Update with a trial's ``windows`` (n_windows, n_features), their ``probabilities``, and its true class."""
        if self._reliability < 1e-6:
            return
        classifier = self.classifier
        gain = np.empty(len(self._scale))
        x = sum(standardised(windows, classifier.centre, classifier.spread)) / len(windows) * self._scale
        _step(self._known, self._n_known, x, 1 - math.fsum(p * p for p in probabilities), gain)
        self._n_known = min(self._n_known + 1, MOST_TRIALS)
        errors = (np.eye(len(probabilities))[label] - probabilities) / self._reliability
        classifier.coef[:] += errors[:, None] * (gain * self._scale)
