"""One branch of a model at work inside the engine."""

from collections import deque
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from bci.engine.drops import DropSchedule
from bci.engine.revisions import CURRENT, TimingRules
from bci.engine.watchdog import Watchdog
from decoders.core.evidence import EpochEvidence, Evidence
from decoders.core.fusion import softmax
from decoders.core.hops import (
    BAD_CHANNELS,
    FLAG_NAMES,
    UNUSABLE,
    WARMUP,
    WRONG_RATE,
    EpochExtractor,
    Extractor,
    GuardedExtractor,
    Hops,
    gap_seconds,
)
from decoders.core.linear import LinearClassifier
from decoders.core.online_update import Learner
from decoders.eeg.guard.extractor import Guard
from decoders.fnirs import guard as fnirs_guard
from decoders.fnirs.features import FnirsFrontEnd
from decoders.model import Branch, Model
from drivers.core.stream_kinds import SIGNAL_KINDS
from drivers.timing.smoothing import Smoother

HISTORY_SECONDS = 60  # how late a marker may arrive
_LATE_SECONDS = 1.0  # a branch whose newest hop is older still counts, but is flagged
_RATE_TOLERANCE = 0.08  # real fNIRS systems wander by 3 %
_HOPS_PER_RATE_CHECK = 16

ScoredHop = tuple[float, list[float], int]  # time, scores and flags. A plain tuple, since one is made for every hop
_NO_HOPS: Iterator[ScoredHop] = iter(())


def _start_extractor(branch: Branch, picks: np.ndarray, rules: TimingRules) -> Extractor:
    """The branch's front end at work, behind the guard for its kind of signal if the rules have guards."""
    if rules.leaves_out_channels and branch.modality == "eeg":
        return Guard(branch, picks)
    if rules.leaves_out_channels and isinstance(branch.front, FnirsFrontEnd):
        return fnirs_guard.start_guarded(branch, picks)
    return branch.front.start(picks)


def _compile(branch: Branch, picks: np.ndarray, dtype: str, rules: TimingRules) -> None:
    no_samples = np.empty((0, int(picks.max()) + 1), dtype)
    hops = _start_extractor(branch, picks, rules).process(no_samples, np.empty(0))
    branch.classifier.score(hops._replace(features=np.empty((0, branch.front.n_features))))


def compile_kernels(model: Model) -> None:
    """Compile a model's kernels for samples of any type, so that a device that is opened afterwards is read at once."""
    for branch in model.branches:
        Smoother(branch.modality, branch.front.sfreq)
        for dtype in ("float32", "float64"):
            _compile(branch, np.arange(len(branch.channels)), dtype, CURRENT)


@cache
def _flag_names(branch_name: str, bits: int) -> tuple[str, ...]:
    return tuple(f"{branch_name}:{name}" for bit, name in FLAG_NAMES.items() if bits & bit)


class BranchState:
    """A branch that scores its stream hop by hop, and remembers the scores for markers that come late.

    Args:
        branch: The branch.
        picks: The columns of the samples that hold its channels, or ``ABSENT``.
        dtype: The type of those samples. The kernels are compiled for it now, and not at the first cue.
        rules: The engine's rules.
    """

    def __init__(self, branch: Branch, picks: Sequence[int], dtype: str, rules: TimingRules) -> None:
        kind = SIGNAL_KINDS[branch.modality]
        five_samples = 5 / branch.front.sfreq
        self.branch = branch
        self.name = branch.name
        self.modality = branch.modality
        self.stale_after = max(kind.stale_seconds, five_samples)
        self.gap = gap_seconds(branch.modality, branch.front.sfreq)
        self.extractor = _start_extractor(branch, np.array(picks, np.int64), rules)
        self.left_out: dict[str, str] = {}  # the electrodes or pairs out of use at its newest hop, with the reasons
        self.drops: DropSchedule | None = None  # None if it cannot do without a channel
        self._changes: deque[tuple[int, dict[str, str]]] = deque()
        if isinstance(self.extractor, GuardedExtractor):
            self.drops = DropSchedule(self.extractor)
            self._changes = self.extractor.changes
        self.history: deque[ScoredHop] = deque(maxlen=int(HISTORY_SECONDS / branch.span.hop))
        self.n_hops = 0
        self.is_stopped = False  # whether its stream has ceased; the engine sets this before each decision
        self._late_after = max(_LATE_SECONDS, five_samples)
        self._reliability: list[float] = branch.reliability.tolist()
        self._learner: Learner | None = None
        if branch.learning:
            self._learner = Learner(branch.linear_classifier, branch.learning, branch.reliability[-1])
        self._recent_features: deque[np.ndarray] = deque(maxlen=self.history.maxlen)  # to learn from
        self._watchdog = Watchdog(branch.modality, branch.front.sfreq)
        self._n_hops_heard = 0
        self._checks_rate = rules.watches_streams
        self._n_rate_hops = int(kind.rate_check_seconds / branch.span.hop)
        self._is_rate_wrong = False
        _compile(branch, np.array(picks, np.int64), dtype, rules)

    def _process(self, samples: np.ndarray, timestamps: np.ndarray, n_before: int) -> Hops:
        if self.drops and self.drops.waiting:
            return self.drops.process(samples, timestamps, n_before)
        return self.extractor.process(samples, timestamps)

    def score(self, samples: np.ndarray, timestamps: np.ndarray, n_before: int) -> Iterator[ScoredHop]:
        """The time, scores and flags of each hop that the samples complete. ``n_before`` samples came before them."""
        hops = self._process(samples, timestamps, n_before)
        if not len(hops.times):
            return _NO_HOPS
        if self._learner:
            return self._score_one_by_one(self._learner, hops)
        scores = self.branch.classifier.score(hops)
        return zip(hops.times.tolist(), scores.tolist(), hops.flags.tolist(), strict=True)

    def warm_up(self) -> None:
        """Go through the work of a built-in EEG decoder's hop, and change nothing."""
        classifier = self.branch.classifier
        if isinstance(self.extractor, Guard) and isinstance(classifier, LinearClassifier):
            classifier.score(self.extractor.warm_up()).tolist()

    def _score_one_by_one(self, learner: Learner, hops: Hops) -> Iterator[ScoredHop]:
        """Score a hop only when it is asked for, since the decision before may have changed the classifier."""
        for index, time in enumerate(hops.times.tolist()):
            hop = hops.part(index, index + 1)
            self._recent_features.append(hop.features[0])
            scores = learner.classifier.score(hop)
            yield time, scores[0].tolist(), int(hop.flags[0])

    def add(self, hop: ScoredHop) -> ScoredHop:
        """Remember a hop, and give it back with any flag that the ones before it call for."""
        while self._changes and self._changes[0][0] <= self.n_hops:
            self.left_out = self._changes.popleft()[1]
        self.n_hops += 1
        is_check_due = self._checks_rate and self.n_hops % _HOPS_PER_RATE_CHECK == 0
        if is_check_due and len(self.history) > self._n_rate_hops >= 3:
            self._check_rate()
        if self._is_rate_wrong:
            hop = (hop[0], hop[1], hop[2] | WRONG_RATE)
        self.history.append(hop)
        return hop

    def _check_rate(self) -> None:
        """Call the rate wrong if each third of the latest hops says so, which one short loss cannot bring about."""
        third = self._n_rate_hops // 3
        expected = third * self.branch.span.hop
        edges = [self.history[-1 - part * third][0] for part in range(4)]
        errors = [(later - earlier) / expected - 1 for later, earlier in pairwise(edges)]
        self._is_rate_wrong = min(errors) > _RATE_TOLERANCE or max(errors) < -_RATE_TOLERANCE

    def has_stopped(self, now: float) -> bool:
        """Whether its hops have ceased, judged by the time ``now`` of another stream."""
        if not self.history:
            return False
        if self.n_hops != self._n_hops_heard or now < self._watchdog.heard:
            self._n_hops_heard = self.n_hops
            self._watchdog.hear(now)
        # When the engine catches up, this stream is given ahead of the leading one.
        return self._watchdog.is_silent(now) and now - self.history[-1][0] > self._watchdog.limit

    def _new_evidence(self, onset: float) -> Evidence:
        return Evidence(self.branch.span, onset)

    def evidence_since(self, onset: float) -> Evidence:
        """The evidence for a trial that began at ``onset``, from the hops that have come since."""
        recent = []
        for hop in reversed(self.history):
            if not hop[0] >= onset - self.gap:
                break
            recent.append(hop)
        evidence = self._new_evidence(onset)
        for hop in reversed(recent):
            evidence.add(*hop)
        return evidence

    def learn(self, onset: float, evidence: Evidence, label: int) -> None:
        """Update the classifier with a trial that has been decided, if its signal was clean throughout."""
        span = self.branch.span
        lacks_for_good = bool(self.left_out) and set(self.left_out.values()) <= {"absent", "dropped"}
        is_clean = not evidence.flags or (evidence.flags == BAD_CHANNELS and lacks_for_good)
        if not self._learner or evidence.scores is None or not is_clean or not (span.averages or evidence.complete):
            return
        newest_first = list(zip(reversed(self.history), reversed(self._recent_features), strict=False))
        counter = Evidence(span, onset)
        windows = [features for hop, features in reversed(newest_first) if counter.add(*hop)]
        if not windows:
            return
        probabilities = softmax([self._reliability[evidence.step] * score for score in evidence.scores])
        self._learner.learn(np.array(windows if span.averages else windows[-1:]), probabilities, label)

    def log_odds(self, now: float, evidence: Evidence | None, final: bool, flags: list[str]) -> list[float] | None:
        """This branch's log-odds at ``now``, or None if it abstains. Its signal's faults are added to ``flags``.

        ``evidence`` is that of the trial being decided, or None outside trials.
        """
        is_complete = evidence is not None and evidence.complete
        scores: list[float] | None
        if evidence is not None and is_complete:
            scores = evidence.scores
            bits = evidence.flags
            if self.is_stopped:
                flags.append(f"{self.name}:silent")
        elif not self.history:
            scores = None
            bits = WARMUP
        else:
            time, scores, bits = self.history[-1]
            age = abs(now - time)
            if self.is_stopped or age > self.stale_after:
                flags.append(f"{self.name}:stale")
                return None
            if final:
                flags.append(f"{self.name}:incomplete")
                return None
            if age > self._late_after:
                flags.append(f"{self.name}:late")
            if evidence is not None:
                scores = evidence.scores
                bits |= evidence.flags
            elif bits & UNUSABLE:
                scores = None
        if bits:
            flags += _flag_names(self.name, bits)
        if not scores:
            if is_complete and not bits:
                flags.append(f"{self.name}:incomplete")
            return None
        factor = self.branch.free_reliability if evidence is None else self._reliability[evidence.step]
        return [factor * score for score in scores]


class LockedBranchState(BranchState):
    """A branch that scores one epoch for each marker. Its hops have no scores, so it abstains outside trials."""

    def score(self, samples: np.ndarray, timestamps: np.ndarray, n_before: int) -> Iterator[ScoredHop]:
        """The time and flags of each hop that the samples complete. ``n_before`` samples came before them."""
        hops = self._process(samples, timestamps, n_before)
        return ((time, [], flags) for time, flags in zip(hops.times.tolist(), hops.flags.tolist(), strict=True))

    def _new_evidence(self, onset: float) -> Evidence:
        return EpochEvidence(self.branch.span, onset, self._score_epoch)

    def _score_epoch(self, onset: float) -> tuple[list[float], int] | None:
        assert isinstance(self.extractor, EpochExtractor)
        epoch = self.extractor.epoch(onset, self.n_hops)
        if epoch is None:
            return None
        scores = self.branch.classifier.score(epoch)
        return scores[0].tolist(), int(epoch.flags[0])
