"""A sequential test for yes or no, which answers for a person who is not responding with a chance of at most alpha.

A fair coin picks each window's word, c = +1 for "yes" and -1 for "no". The decoder, blind to it, gives a score s in
(-1, 1). Unless the person responds to the word, c is independent of s and of everything before, so the products of
(1 + s c) and of (1 - s c) are martingales from 1, whatever the decoder's bias or drift. By Ville's inequality each ever
reaches 2 / alpha with a chance of at most alpha / 2.

A score may therefore depend on anything but its own window's word. Nor may that word decide whether it is counted.
"""

import math
from collections import deque

YES = "yes"
NO = "no"
UNDECIDED = "undecided"
OPPOSITE = {YES: NO, NO: YES}
MAX_SCORE = 0.98  # below 1, so that no single window can take the evidence to zero
_MAX_LOG_ODDS = 6.0
_BIAS_WINDOWS = 40  # the decoder's bias is estimated from this many of the latest windows
_PRIOR_WINDOWS = 20  # its training counts as this many windows without bias, which shrinks that estimate


def _clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


class Scorer:
    """Turns the decoder's probability that the person did the task into a score in (-1, 1).

    The score is 2p - 1, which makes the evidence grow fastest. Half of all windows call for the task whatever the
    answer is, so the mean log-odds of the earlier windows is the decoder's bias. It is subtracted first.
    """

    def __init__(self) -> None:
        self._earlier_log_odds: deque[float] = deque(maxlen=_BIAS_WINDOWS)

    def __call__(self, probability: float | None) -> float:
        """The score of the next window. A probability of None stands for bad signal, which scores 0."""
        if probability is None or not 0 <= probability <= 1:
            return 0.0
        log_odds = math.log(max(probability, 1e-300)) - math.log(max(1 - probability, 1e-300))
        log_odds = _clip(log_odds, _MAX_LOG_ODDS)
        bias = math.fsum(self._earlier_log_odds) / (len(self._earlier_log_odds) + _PRIOR_WINDOWS)
        self._earlier_log_odds.append(log_odds)
        return _clip(math.tanh((log_odds - bias) / 2), MAX_SCORE)  # tanh of half the log-odds is 2p - 1


class SequentialTest:
    """The evidence for yes and for no, gathered window by window while one question is asked once."""

    def __init__(self, alpha: float, most_windows: int) -> None:
        self.needed = 2 / alpha  # the evidence that gives an answer
        self._most_windows = most_windows
        self.curve: list[tuple[float, float]] = [(1.0, 1.0)]  # for yes and for no: at first, and after each window

    @property
    def n_windows(self) -> int:
        """How many windows have been added."""
        return len(self.curve) - 1

    @property
    def answer(self) -> str | None:
        """``YES``, ``NO`` or ``UNDECIDED``, or None while the test needs more windows."""
        for_yes, for_no = self.curve[-1]
        if max(for_yes, for_no) >= self.needed:
            return YES if for_yes > for_no else NO
        if self.n_windows >= self._most_windows:
            return UNDECIDED
        return None

    def add(self, word: str, score: float) -> None:
        """Count one window, from the ``word`` that was spoken (``YES`` or ``NO``) and its ``score``."""
        if self.answer is not None or not -1 < score < 1:
            raise ValueError(f"a score must lie in (-1, 1) and come before the answer, got {score}")
        for_yes, for_no = self.curve[-1]
        towards_yes = {YES: score, NO: -score}[word]
        self.curve.append((for_yes * (1 + towards_yes), for_no * (1 - towards_yes)))
