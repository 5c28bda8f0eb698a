"""How far a modality's scores can be trusted, from trials that its classifier had not seen."""

import numpy as np

from decoders.core.evidence import Evidence, Span
from decoders.core.fusion import fit_reliability
from decoders.core.hops import UNUSABLE, Hops
from decoders.core.linear import LinearClassifier


class HeldOutScores:
    """Scores of trials that the classifier had not seen, gathered as the engine would gather them."""

    def __init__(self, span: Span) -> None:
        self._span = span
        self._steps: list[dict[int, list[float]]] = [{} for _ in range(span.n_steps)]
        self._single: list[tuple[int, list[float]]] = []
        self.final: dict[int, tuple[int, list[float]]] = {}

    def add(self, trial: int, onset: float, hops: Hops, classifier: LinearClassifier) -> None:
        hops = hops._replace(flags=hops.flags.copy())  # the classifier adds its own
        evidence, scores = Evidence(self._span, onset), classifier.score(hops)
        for time, score, flags in zip(hops.times.tolist(), scores.tolist(), hops.flags.tolist(), strict=True):
            if evidence.add(time, score, flags) and evidence.scores is not None:
                for step in self._steps[evidence.step :]:  # holds until the next hop replaces it
                    step[trial] = evidence.scores
                if not flags & UNUSABLE:
                    self._single.append((trial, score))
        if evidence.complete and evidence.scores is not None:
            self.final[trial] = (evidence.step, evidence.scores)

    def reliability(self, labels: np.ndarray) -> np.ndarray:
        return np.array([fit_reliability(np.array([*step.values()]), labels[[*step]]) for step in self._steps])

    def free_reliability(self, labels: np.ndarray) -> float:
        """That of a single window anywhere in the span, each trial counting once."""
        trials = np.array([trial for trial, _ in self._single], int)
        scores = np.array([score for _, score in self._single])
        return fit_reliability(scores, labels[trials], 1 / np.bincount(trials)[trials])
