"""One branch's evidence about one trial, gathered as its hops come in."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from operator import add

from decoders.core.hops import GAP, TOO_FEW_CHANNELS, UNUSABLE, WRONG_RATE
from decoders.errors import require

# Cues often fall exactly on a sample. The margin keeps rounding from deciding which hops a trial gets.
_MARGIN = 1e-3
_LEAST_COVERAGE = 0.5  # the share of a trial's hops that have to be clean
_OF_THE_STREAM = WRONG_RATE | TOO_FEW_CHANNELS  # the flags that an epoch cannot show by itself


@dataclass(frozen=True, kw_only=True)
class Span:
    """The hops that count for a trial: those that end from ``first`` to ``last`` seconds after its cue."""

    first: float
    last: float
    hop: float  # seconds
    averages: bool  # the evidence is the mean of their scores; otherwise the newest one
    is_locked: bool = False  # instead of hops, one epoch counts, which is locked to the cue and ends at `last`
    fade: float = 1.0  # in their mean, the weight of a hop at `last` against one at `first`; it falls exponentially

    def __post_init__(self) -> None:
        require(0 <= self.first < self.last <= 600 and self.hop >= 1e-3, "trial window")
        require(isinstance(self.is_locked, bool) and not (self.is_locked and self.averages), "trial window")
        require(0.01 <= self.fade <= 1 and (self.averages or self.fade == 1), "trial window")

    @cached_property
    def n_steps(self) -> int:
        """The number of stages that a trial's evidence goes through. Each has its own reliability."""
        if self.is_locked:
            return 1
        return int((self.last - self.first) / self.hop) + 1


class Evidence:
    """The scores of one branch for one trial so far.

    ``scores`` (n_classes,) is None while there is nothing to go on. ``step`` tells how far the evidence has come,
    ``flags`` what was wrong with the signal, and ``complete`` whether later hops can still change it.
    """

    __slots__ = ("_n_good", "_onset", "_span", "_total", "_weight", "complete", "flags", "scores", "step")

    def __init__(self, span: Span, onset: float) -> None:
        self._span = span
        self._onset = onset - _MARGIN
        self._total: list[float] = []
        self._weight = 0.0  # of the hops in the total
        self._n_good = 0
        self.scores: list[float] | None = None
        self.step = 0
        self.flags = 0
        self.complete = False

    def void(self) -> None:
        """Give up on the trial, because the clock broke while it was running."""
        if not self.complete:
            self.complete = True
            self.scores = None
            self.flags |= GAP

    def add(self, time: float, scores: list[float], flags: int) -> bool:
        """Take the next hop, or a locked span's one epoch, and tell whether it counted for this trial."""
        span = self._span
        since = time - self._onset
        if self.complete or since < span.first:
            return False
        is_good = not flags & UNUSABLE
        if span.is_locked:
            self.complete = True
            self.flags = flags
            self.scores = scores if is_good else None
            return True
        self.complete = since >= span.last - span.hop
        if since >= span.last:  # uneven timestamps or a gap skipped the last hop
            if flags & GAP:
                self.scores = None
                self.flags |= GAP
            return False
        if not span.averages:
            self.flags = flags
            self.scores = scores if is_good else None
            self.step = max(span.n_steps - 1 - int((span.last - since) / span.hop), 0)
            return True
        self.flags |= flags
        if is_good:
            self._accumulate(since, scores)
        n_good = self._n_good
        is_covered = n_good > _LEAST_COVERAGE * (since - span.first) / span.hop and not self.flags & GAP
        # While the signal is bad nothing is shown; at the end, a trial that was mostly clean still counts.
        if is_covered and (is_good or self.complete):
            self.scores = [total / self._weight for total in self._total]
            self.step = min(n_good, span.n_steps) - 1
        else:
            self.scores = None
        return True

    def _accumulate(self, since: float, scores: list[float]) -> None:
        """Add the scores of a clean hop, which ends ``since`` seconds after the cue, to the weighted total."""
        span = self._span
        weight = 1.0
        if span.fade < 1:
            weight = span.fade ** ((since - span.first) / (span.last - span.first))
            scores = [weight * score for score in scores]
        self._total = list(map(add, self._total, scores)) if self._n_good else scores
        self._weight += weight
        self._n_good += 1


class EpochEvidence(Evidence):
    """The evidence of a live branch that locks epochs to markers. Hops only tell it when the epoch may be over.

    ``score_epoch`` gives the scores and flags of the epoch at an onset, or None while its end is still to come.
    """

    __slots__ = ("_marker_time", "_score_epoch")

    def __init__(
        self, span: Span, onset: float, score_epoch: Callable[[float], tuple[list[float], int] | None]
    ) -> None:
        super().__init__(span, onset)
        self._marker_time = onset
        self._score_epoch = score_epoch

    def add(self, time: float, scores: list[float], flags: int) -> bool:
        """Take the next hop, and tell whether it completed the epoch."""
        end = self._marker_time + self._span.last
        if self.complete or time < end - 2 * self._span.hop:
            return False
        epoch = self._score_epoch(self._marker_time)
        if epoch is None:
            return False
        epoch_scores, epoch_flags = epoch
        return super().add(end, epoch_scores, epoch_flags | (flags & _OF_THE_STREAM))
