"""Scoring with a classifier that expects phases, while some or all of them are left out."""

import numpy as np

from decoders.core.hops import Hops
from decoders.core.linear import LinearClassifier
from decoders.fnirs.phase.front import PhaseFrontEnd

_MOST_LOST = 0.5  # share of the phases, beyond which the amplitudes alone are decoded


class PhaseFallback:
    """Turns the features of a front end that lacks the phases in the mask ``lost`` into some that ``classifier`` suits.

    While few are lost, their pairs' features are moved to where the classifier has its centre. Beyond that, no phase is
    used, and the features are made to score as those of the amplitudes do with their own classifier.
    """

    def __init__(self, front: PhaseFrontEnd, classifier: LinearClassifier, lost: np.ndarray) -> None:
        self._of_amplitudes = front.phases.classifier
        self._classifier = classifier
        self._is_without = bool(lost.mean() > _MOST_LOST)
        self.unused = lost | self._is_without  # the mask of the phases that are not decoded
        self._shift = np.zeros(front.n_features)
        if self._is_without:
            self._to_features = np.linalg.pinv(classifier.coef, rcond=1e-6).T * classifier.spread
        elif front.phases.filters is None and len(front.shorts) == front.n_long:
            lacks_phase = np.isin(np.arange(front.n_features) % front.n_long, np.array(front.phases.pairs)[lost])
            self._shift = lacks_phase * (classifier.centre - self._of_amplitudes.centre)

    def apply(self, hops: Hops) -> None:
        """Change the features of ``hops``, and flag those whose amplitudes are unlike training."""
        if not self._is_without:
            hops.features[:] += self._shift
            return
        amplitudes = np.ascontiguousarray(hops.features[:, : len(self._of_amplitudes.centre)])
        scores = self._of_amplitudes.score(hops._replace(features=amplitudes)) - self._classifier.intercept
        hops.features[:] = self._classifier.centre
        for class_scores, direction in zip(scores.T, self._to_features, strict=True):  # a product would round by chunk
            hops.features[:] += np.outer(class_scores, direction)
