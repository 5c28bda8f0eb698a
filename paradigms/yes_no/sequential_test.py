"""Evidence for yes or no that a person who is not responding reaches with a chance of at most alpha.

A fair coin picks each window's word, c = +1 for "yes" and -1 for "no". The decoder, blind to it, gives a score s in
(-1, 1). Unless the person responds to the word, c is independent of s and of everything before, so the products of
(1 + s c) and of (1 - s c) are martingales from 1, whatever the decoder's bias or drift. By Ville's inequality each ever
reaches 2 / alpha with a chance of at most alpha / 2.

A score may therefore depend on anything but its own window's word. Nor may that word decide whether it is counted.
"""

import math
from collections import deque

YES, NO, UNDECIDED = "yes", "no", "undecided"
OPPOSITE = {YES: NO, NO: YES}
MOST_STAKE = 0.98  # so that no one window can lose everything
_MOST_LOG_ODDS = 6.0
_MEMORY, _TRUST = 40, 20  # windows: how many tell the decoder's bias, and how many its training is worth against them


class Scorer:
    """From the decoder's probability that the person did the task, to a score.

    2p - 1 makes the evidence grow fastest. Half of all windows call for the task whatever the answer is, so the mean
    log-odds of the earlier ones is the decoder's bias, and is taken off.
    """

    def __init__(self) -> None:
        self._earlier: deque[float] = deque(maxlen=_MEMORY)

    def __call__(self, probability: float | None) -> float:
        """None is bad signal, which scores 0."""
        if probability is None or not 0 <= probability <= 1:
            return 0.0
        odds = math.log(max(probability, 1e-300)) - math.log(max(1 - probability, 1e-300))
        odds = min(max(odds, -_MOST_LOG_ODDS), _MOST_LOG_ODDS)
        bias = math.fsum(self._earlier) / (len(self._earlier) + _TRUST)
        self._earlier.append(odds)
        return min(max(math.tanh((odds - bias) / 2), -MOST_STAKE), MOST_STAKE)


class SequentialTest:
    """One asking of one question."""

    def __init__(self, alpha: float, most_windows: int) -> None:
        self.needed, self._most = 2 / alpha, most_windows
        self.curve: list[tuple[float, float]] = [(1.0, 1.0)]  # the evidence for yes and for no, after each window

    @property
    def n_windows(self) -> int:
        return len(self.curve) - 1

    @property
    def answer(self) -> str | None:
        """None while it needs more windows."""
        yes, no = self.curve[-1]
        if max(yes, no) >= self.needed:
            return YES if yes > no else NO
        return UNDECIDED if self.n_windows >= self._most else None

    def add(self, word: str, score: float) -> None:
        if self.answer is not None or not -1 < score < 1:
            raise ValueError(f"a score must lie in (-1, 1) and come before the answer, got {score}")
        (yes, no), stake = self.curve[-1], {YES: score, NO: -score}[word]
        self.curve.append((yes * (1 + stake), no * (1 - stake)))
