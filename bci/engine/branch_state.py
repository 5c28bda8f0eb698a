"""One modality inside the engine."""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import pairwise, takewhile

import numpy as np

from bci.engine.aux_join import AuxJoiner, aux_columns
from bci.engine.revisions import TimingRules
from bci.engine.stream_selection import aux_names, picks_for
from bci.engine.watchdog import Watchdog
from bci.errors import InputError
from decoders.core.evidence import Evidence
from decoders.core.fusion import softmax
from decoders.core.hops import FLAG_NAMES, UNUSABLE, WARMUP, WRONG_RATE, Extractor, Hops, gap_seconds
from decoders.core.online_update import Learner
from decoders.model import Branch, Model
from drivers.core.stream import StreamInfo
from drivers.core.stream_kinds import SIGNAL_KINDS
from drivers.timing.smoothing import Smoother

HISTORY_SECONDS = 60  # how late a marker may arrive
_RATE_TOLERANCE = 0.08  # real fNIRS systems wander by 3 %


def stale_after(kind: str, sfreq: float) -> float:
    """Seconds without news after which a stream no longer counts. fNIRS systems deliver up to 2 s late."""
    return max(SIGNAL_KINDS[kind].stale_seconds, 5 / sfreq)


def _compile(branch: Branch, picks: np.ndarray, dtype: str) -> None:
    empty = np.empty((0, int(picks.max()) + 1), dtype)
    branch.classifier.score(branch.front.start(picks).process(empty, np.empty(0)))


def compile_kernels(model: Model) -> None:
    """For samples of any type, so that a device that is opened afterwards is read at once."""
    for branch in model.branches:
        Smoother(branch.modality, branch.front.sfreq)
        for dtype in ("float32", "float64"):
            _compile(branch, np.arange(len(branch.channels)), dtype)


@cache
def _flag_names(modality: str, flags: int) -> tuple[str, ...]:
    return tuple(f"{modality}:{name}" for bit, name in FLAG_NAMES.items() if flags & bit)


class BranchState:
    """Scores a stream hop by hop, and remembers the scores for markers that come late."""

    def __init__(self, branch: Branch, info: StreamInfo, rules: TimingRules, aux: StreamInfo | None = None) -> None:
        """``aux`` is the stream of the auxiliary signals, if they come apart."""
        self.branch = branch
        self.modality = branch.modality
        self.stale_after = stale_after(branch.modality, branch.front.sfreq)
        self._late_after = max(1.0, 5 / branch.front.sfreq)
        self.gap = gap_seconds(branch.modality, branch.front.sfreq)
        if (columns := aux_columns(aux or info, aux_names(branch))) is None:
            raise InputError(
                f"The model needs the signals {', '.join(aux_names(branch))}. Give the one for this input."
            )
        self.joiner = AuxJoiner(columns) if aux and columns else None
        extras = np.array(columns, int) if aux is None else info.n_channels + np.arange(len(columns))
        self.extractor: Extractor = branch.front.start(picks := np.r_[picks_for(branch, info), extras])
        self._learner = branch.learning and Learner(branch.classifier, branch.learning, branch.reliability[-1])
        self._reliability: list[float] = branch.reliability.tolist()
        self.history: deque[tuple[float, list[float], int]] = deque(maxlen=int(HISTORY_SECONDS / branch.span.hop))
        self._windows: deque[np.ndarray] = deque(maxlen=self.history.maxlen)  # the newest hops' features, to learn from
        self.n_hops = 0
        self.watchdog = Watchdog(branch.modality, branch.front.sfreq)
        self._watched = rules.watches_streams
        self._n_heard = 0
        self._rate_hops = int(SIGNAL_KINDS[branch.modality].rate_check_seconds / branch.span.hop)
        self._rate_flag = 0
        _compile(branch, picks, "float64" if self.joiner else info.dtype)  # now, and not at the first cue

    def score(self, samples: np.ndarray, timestamps: np.ndarray) -> Iterable[tuple[float, list[float], int]]:
        """Time, scores and flags of each hop that the samples complete."""
        hops = self.extractor.process(samples, timestamps)
        if not len(hops.times):
            return ()
        if self._learner:
            return self._one_by_one(self._learner, hops)
        scores = self.branch.classifier.score(hops)
        return zip(hops.times.tolist(), scores.tolist(), hops.flags.tolist(), strict=True)

    def _one_by_one(self, learner: Learner, hops: Hops) -> Iterator[tuple[float, list[float], int]]:
        """A hop is scored once the one before has been decided on, since that may have changed the classifier."""
        for at, time in enumerate(hops.times.tolist()):
            hop = Hops(*(column[at : at + 1] for column in hops))
            self._windows.append(hop.features[0])
            yield time, learner.classifier.score(hop)[0].tolist(), int(hop.flags[0])

    def learn(self, onset: float, evidence: Evidence, label: int) -> None:
        """From a trial that has been decided, if its signal was clean throughout."""
        span = self.branch.span
        if not self._learner or evidence.scores is None or evidence.flags or not (span.averages or evidence.complete):
            return
        again = Evidence(span, onset)
        hops = list(zip(reversed(self.history), reversed(self._windows), strict=False))
        if windows := [window for hop, window in reversed(hops) if again.add(*hop)]:
            believed = softmax([self._reliability[evidence.step] * score for score in evidence.scores])
            self._learner.learn(np.array(windows if span.averages else windows[-1:]), believed, label)

    def add(self, hop: tuple[float, list[float], int]) -> tuple[float, list[float], int]:
        """Remember a hop, and give it back with any flag that the ones before it call for."""
        self.n_hops += 1
        if self._watched and self.n_hops % 16 == 0 and len(self.history) > self._rate_hops >= 3:
            self._check_rate()
        if self._rate_flag:
            hop = (hop[0], hop[1], hop[2] | WRONG_RATE)
        self.history.append(hop)
        return hop

    def _check_rate(self) -> None:
        """The rate is wrong if each third of the latest hops says so, which one short loss cannot bring about."""
        third, hop = self._rate_hops // 3, self.branch.span.hop
        edges = [self.history[-1 - part * third][0] for part in range(4)]
        errors = [(later - earlier) / (third * hop) - 1 for later, earlier in pairwise(edges)]
        is_wrong = min(errors) > _RATE_TOLERANCE or max(errors) < -_RATE_TOLERANCE
        self._rate_flag = WRONG_RATE if is_wrong else 0

    def has_stopped(self, now: float) -> bool:
        """For a lane that does not lead: whether its hops have ceased, judged by the leading stream's time."""
        if not self.history:
            return False
        if self.n_hops != self._n_heard or now < self.watchdog.heard:
            self._n_heard = self.n_hops
            self.watchdog.hear(now)
        # When the engine catches up, this stream is given ahead of the leading one.
        return self.watchdog.is_silent(now) and now - self.history[-1][0] > self.watchdog.limit

    def evidence_since(self, onset: float) -> Evidence:
        evidence = Evidence(self.branch.span, onset)
        for hop in reversed(list(takewhile(lambda hop: hop[0] >= onset - self.gap, reversed(self.history)))):
            evidence.add(*hop)
        return evidence

    def log_odds(
        self, now: float, evidence: Evidence | None, final: bool, stopped: bool, flags: list[str]
    ) -> list[float] | None:
        """What this modality has to say at ``now``, in a trial or outside one. Adds its reasons to ``flags``."""
        if evidence is not None and evidence.complete:
            scores, bits = evidence.scores, evidence.flags
            if stopped:
                flags.append(f"{self.modality}:silent")
        elif not self.history:
            scores, bits = None, WARMUP
        else:
            time, scores, bits = self.history[-1]
            age = abs(now - time)
            if (stale := stopped or age > self.stale_after) or final:
                flags.append(f"{self.modality}:{'stale' if stale else 'incomplete'}")
                return None
            if age > self._late_after:
                flags.append(f"{self.modality}:late")
            if evidence is not None:
                scores, bits = evidence.scores, bits | evidence.flags
            elif bits & UNUSABLE:
                scores = None
        if bits:
            flags += _flag_names(self.modality, bits)
        if scores is None:
            if not bits and evidence is not None and evidence.complete:
                flags.append(f"{self.modality}:incomplete")
            return None
        factor = self.branch.free_reliability if evidence is None else self._reliability[evidence.step]
        return [factor * score for score in scores]
