"""One modality's evidence about one trial, as its hops come in."""

from dataclasses import dataclass
from functools import cached_property
from operator import add

from decoders.core.hops import GAP, UNUSABLE
from decoders.errors import require

# Cues often fall exactly on a sample. The margin keeps rounding from deciding which hops a trial gets.
_MARGIN = 1e-3
_LEAST_COVERAGE = 0.5


@dataclass(frozen=True, kw_only=True)
class Span:
    """The hops that count for a trial: those that end from ``first`` to ``last`` seconds after its cue."""

    first: float
    last: float
    hop: float  # seconds
    averages: bool  # the evidence is the mean of their scores; otherwise the newest one

    def __post_init__(self) -> None:
        require(0 <= self.first < self.last <= 600 and self.hop >= 1e-3, "trial window")

    @cached_property
    def n_steps(self) -> int:
        return int((self.last - self.first) / self.hop) + 1


class Evidence:
    """``scores`` is None while there is nothing to go on. ``step`` tells how far the evidence has come."""

    __slots__ = ("_n_good", "_onset", "_span", "_total", "complete", "flags", "scores", "step")

    def __init__(self, span: Span, onset: float) -> None:
        self._span = span
        self._onset = onset - _MARGIN
        self._total: list[float] = []
        self._n_good = 0
        self.scores: list[float] | None = None
        self.step = 0
        self.flags = 0
        self.complete = False

    def void(self) -> None:
        """Give up on the trial: the clock broke while it was running."""
        if not self.complete:
            self.complete, self.scores = True, None
            self.flags |= GAP

    def add(self, time: float, scores: list[float], flags: int) -> bool:
        """Take the next hop, and tell whether it was this trial's."""
        span, since = self._span, time - self._onset
        if self.complete or since < span.first:
            return False
        self.complete = since >= span.last - span.hop
        if since >= span.last:  # uneven stamps or a gap skipped the last hop
            if flags & GAP:
                self.scores, self.flags = None, self.flags | GAP
            return False
        good = not flags & UNUSABLE
        if not span.averages:
            self.flags, self.scores = flags, scores if good else None
            self.step = max(span.n_steps - 1 - int((span.last - since) / span.hop), 0)
            return True
        self.flags |= flags
        if good:
            self._total = list(map(add, self._total, scores)) if self._n_good else scores
            self._n_good += 1
        n = self._n_good
        covered = n > _LEAST_COVERAGE * (since - span.first) / span.hop and not self.flags & GAP
        # While the signal is bad nothing is shown; at the end, a trial that was mostly clean still counts.
        if covered and (good or self.complete):
            self.scores, self.step = [total / n for total in self._total], min(n, span.n_steps) - 1
        else:
            self.scores = None
        return True
