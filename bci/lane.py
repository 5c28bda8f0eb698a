"""One modality inside the engine."""

from collections import deque
from collections.abc import Iterable
from functools import cache
from itertools import takewhile

import numpy as np

from bci.inputs import picks_for
from decoders.evidence import Evidence
from decoders.hops import FLAG_NAMES, UNUSABLE, WARMUP, gap_seconds
from decoders.model import Branch
from drivers.stream import StreamInfo

HISTORY_SECONDS = 60  # how late a marker may arrive


def stale_after(kind: str, sfreq: float) -> float:
    """Seconds without news after which a stream no longer counts. fNIRS systems deliver up to 2 s late."""
    return max(0.75 if kind == "eeg" else 3.0, 5 / sfreq)


@cache
def _flag_names(modality: str, flags: int) -> tuple[str, ...]:
    return tuple(f"{modality}:{name}" for bit, name in FLAG_NAMES.items() if flags & bit)


class Lane:
    """Scores a stream hop by hop, and remembers the scores for markers that come late."""

    def __init__(self, branch: Branch, info: StreamInfo) -> None:
        self.branch = branch
        self.modality = branch.modality
        self.stale_after = stale_after(branch.modality, branch.front.sfreq)
        self._late_after = max(1.0, 5 / branch.front.sfreq)
        self.gap = gap_seconds(branch.modality, branch.front.sfreq)
        self._extractor = branch.front.start(picks_for(branch, info))
        self._reliability: list[float] = branch.reliability.tolist()
        self.history: deque[tuple[float, list[float], int]] = deque(maxlen=int(HISTORY_SECONDS / branch.span.hop))
        self.n_hops = 0
        # Compiles the kernels for this stream's sample type now, and not at the first cue.
        branch.classifier.score(self._extractor.process(np.empty((0, info.n_channels), info.dtype), np.empty(0)))

    def score(self, samples: np.ndarray, stamps: np.ndarray) -> Iterable[tuple[float, list[float], int]]:
        """Time, scores and flags of each hop that the samples complete."""
        hops = self._extractor.process(samples, stamps)
        if not len(hops.times):
            return ()
        scores = self.branch.classifier.score(hops)
        return zip(hops.times.tolist(), scores.tolist(), hops.flags.tolist(), strict=True)

    def evidence_since(self, onset: float) -> Evidence:
        evidence = Evidence(self.branch.span, onset)
        for hop in reversed(list(takewhile(lambda hop: hop[0] >= onset - self.gap, reversed(self.history)))):
            evidence.add(*hop)
        return evidence

    def log_odds(self, now: float, evidence: Evidence | None, final: bool, flags: list[str]) -> list[float] | None:
        """What this modality has to say at ``now``, in a trial or outside one. Adds its reasons to ``flags``."""
        if evidence is not None and evidence.complete:
            scores, bits = evidence.scores, evidence.flags
        elif not self.history:
            scores, bits = None, WARMUP
        else:
            time, scores, bits = self.history[-1]
            if (age := abs(now - time)) > self.stale_after or final:
                flags.append(f"{self.modality}:{'stale' if age > self.stale_after else 'incomplete'}")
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
