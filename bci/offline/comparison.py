"""Whether a repeated decision is the one that was stored."""

import math
from typing import Any

TOLERANCE = 1e-6  # of a probability. Platforms round logarithms and exponentials differently, by about 1e-16.
_PROBABILITY_KEYS = ("probabilities", "modalities")


def _difference(stored: Any, repeated: Any) -> float:
    """The largest difference between two tables of probabilities, or infinity if they do not have the same keys."""
    if isinstance(repeated, dict):
        if not isinstance(stored, dict) or stored.keys() != repeated.keys():
            return math.inf
        return max((_difference(stored[key], repeated[key]) for key in repeated), default=0.0)
    if not isinstance(stored, int | float) or not 0 <= stored <= 1:
        return math.inf
    return abs(float(stored) - float(repeated))


class Comparison:
    """A running comparison of repeated decisions with stored ones, both as JSON objects.

    Probabilities may differ by ``TOLERANCE``, or not at all if ``exact``. Everything else has to be equal.
    """

    def __init__(self, *, exact: bool) -> None:
        self._tolerance = 0.0 if exact else TOLERANCE
        self.n_mismatches = 0
        self.largest_difference = 0.0  # between two probabilities

    def add(self, stored: dict[str, Any] | None, repeated: dict[str, Any] | None) -> None:
        """Compare one pair. None stands for a decision that only the other side has."""
        if stored != repeated and not self._agree(stored, repeated):
            self.n_mismatches += 1

    def _agree(self, stored: dict[str, Any] | None, repeated: dict[str, Any] | None) -> bool:
        if stored is None or repeated is None:
            return False
        agrees = True
        # Only stored keys are compared, so a recording still verifies when decisions gain a field.
        for key, value in stored.items():
            if key in _PROBABILITY_KEYS:
                difference = _difference(value, repeated[key])
                if math.isfinite(difference):
                    self.largest_difference = max(self.largest_difference, difference)
                if difference > self._tolerance:
                    agrees = False
            elif value != repeated.get(key):
                agrees = False
        return agrees
