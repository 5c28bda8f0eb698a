"""How far a branch's scores can be trusted, from trials that its classifier had not seen."""

from typing import NamedTuple

import numpy as np

from decoders.core.evidence import Evidence, Span
from decoders.core.fusion import fit_reliability
from decoders.core.hops import UNUSABLE, Hops
from decoders.model import Classifier


class FinalScores(NamedTuple):
    """A trial's evidence at its end."""

    step: int
    scores: list[float]


class HeldOutScores:
    """The scores of trials that the classifier had not seen, gathered as the engine would gather them."""

    def __init__(self, span: Span) -> None:
        self._span = span
        self._by_step: list[dict[int, list[float]]] = [{} for _ in range(span.n_steps)]  # each by trial
        self._single_windows: list[tuple[int, list[float]]] = []  # each with its trial
        self.final: dict[int, FinalScores] = {}  # by trial

    def add(self, trial: int, onset: float, hops: Hops, classifier: Classifier) -> None:
        """Score the ``hops`` around one trial."""
        hops = hops._replace(flags=hops.flags.copy())  # the classifier adds flags
        evidence = Evidence(self._span, onset)
        scores = classifier.score(hops)
        for time, hop_scores, flags in zip(hops.times.tolist(), scores.tolist(), hops.flags.tolist(), strict=True):
            if not evidence.add(time, hop_scores, flags) or evidence.scores is None:
                continue
            for step in self._by_step[evidence.step :]:  # it holds until the next hop replaces it
                step[trial] = evidence.scores
            if not flags & UNUSABLE:
                self._single_windows.append((trial, hop_scores))
        if evidence.complete and evidence.scores is not None:
            self.final[trial] = FinalScores(evidence.step, evidence.scores)

    def reliability(self, labels: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The factor from scores to log-odds at each step of a trial (n_steps,).

        ``labels`` are those of all trials, and ``counts`` says how much each of them counts.
        """
        factors = []
        for step in self._by_step:
            trials = list(step)
            factors.append(fit_reliability(np.array(list(step.values())), labels[trials], counts[trials]))
        return np.array(factors)

    def free_reliability(self, labels: np.ndarray, counts: np.ndarray) -> float:
        """The factor for a single window anywhere in the span. A trial's windows share its count."""
        trials = np.array([trial for trial, _ in self._single_windows], int)
        scores = np.array([scores for _, scores in self._single_windows])
        return fit_reliability(scores, labels[trials], counts[trials] / np.bincount(trials)[trials])
