"""The classifier of a ``ClassifierDesign``, behind the same guard against strange features as the linear one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from decoders.core.hops import HUGE, NON_FINITE, UNUSABLE, Hops
from decoders.core.linear import LinearClassifier, standardisation, standardised
from decoders.custom.registry import blaming, find_design, plain_parameters
from decoders.designs import ClassifierDesign
from decoders.errors import require, require_counts


@dataclass(frozen=True, kw_only=True)
class CustomClassifier:
    """Scores that a design's function computes from standardised features. They are shifted to sum to 0."""

    kind: ClassVar[str] = "custom"

    design: str  # its name
    parameters: dict[str, Any]
    centre: np.ndarray  # (n_features,)
    spread: np.ndarray  # (n_features,)
    n_classes: int

    def __post_init__(self) -> None:
        require_counts(1 << 10, n_classes=self.n_classes)
        object.__setattr__(self, "parameters", plain_parameters(self.parameters))
        require(self._functions and self._guard, "classifier")

    @cached_property
    def _functions(self) -> ClassifierDesign:
        functions = find_design(self.design).classifier
        require(isinstance(functions, ClassifierDesign), "classifier")
        assert isinstance(functions, ClassifierDesign)
        return functions

    @cached_property
    def _guard(self) -> LinearClassifier:
        """A linear classifier without weights, which only flags the hops that are unlike training."""
        no_weights = np.zeros((self.n_classes, len(self.centre)))
        return LinearClassifier(
            centre=self.centre, spread=self.spread, coef=no_weights, intercept=np.zeros(self.n_classes)
        )

    def score(self, hops: Hops) -> np.ndarray:
        """The scores (n_hops, n_classes). A hop whose features or scores cannot be trusted gets a flag in ``hops``."""
        scores = self._guard.score(hops)
        for row in np.flatnonzero((hops.flags & UNUSABLE) == 0):
            features = standardised(hops.features[row], self.centre, self.spread)
            with blaming(self.design):
                computed = np.asarray(self._functions.score(features, self.parameters), np.float64)
                if computed.shape != (self.n_classes,):
                    raise ValueError(f"its scores must be of shape ({self.n_classes},), not {computed.shape}")
            if (np.abs(computed) < HUGE).all():
                scores[row] = computed - computed.mean()
            else:
                hops.flags[row] |= NON_FINITE
        return scores


def fit_custom(name: str, functions: ClassifierDesign, features: np.ndarray, labels: np.ndarray) -> CustomClassifier:
    """Fit the classifier of the design ``name`` to ``features`` (n_rows, n_features) and ``labels`` from 0."""
    centre, spread = standardisation(features, labels)
    with blaming(name):
        parameters = plain_parameters(functions.fit(standardised(features, centre, spread), labels.copy()))
    n_classes = len(np.unique(labels))
    return CustomClassifier(design=name, parameters=parameters, centre=centre, spread=spread, n_classes=n_classes)
