"""Fitting one modality's branch of a model: front end, classifier and reliability."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from decoders.errors import DecoderError
from decoders.evidence import Evidence, Span
from decoders.fusion import fit_reliability
from decoders.hops import UNUSABLE, Hops
from decoders.lda import Lda, fit_lda
from decoders.model import Branch, FrontEnd
from decoders.trials import Signal, Trials, positions

LEAST_PER_CLASS = 4  # usable trials, so that three are left in each inner fold
N_INNER_FOLDS = 5
_ROW_SECONDS = 0.25  # closer windows add cost and no information


class Fitter(Protocol):
    """A modality's data, ready to give a front end for any subset of the trials."""

    modality: str
    signals: Sequence[Signal]
    names: Sequence[str]
    span: Span
    extent: float  # seconds of signal that one trial uses
    windows_per_trial: float

    def choose_channels(self, train: np.ndarray, notes: list[str]) -> np.ndarray: ...

    def usable(self, channels: np.ndarray) -> np.ndarray: ...

    def fit(self, train: np.ndarray, channels: np.ndarray, notes: list[str]) -> FrontEnd: ...


class Fitted(NamedTuple):
    branch: Branch
    trials: list[int]  # those that were clean enough to be used
    log_odds: dict[int, np.ndarray]  # by trial, out of fold and at the trial's end


def hops_by_trial(
    fitter: Fitter, front: FrontEnd, channels: np.ndarray, trials: Trials, chosen: np.ndarray
) -> dict[int, Hops]:
    """Run the live kernels over each run from its start, and cut out the hops around each trial."""
    span, result = fitter.span, {}
    for run in np.unique(trials.runs[chosen]):
        signal, members = fitter.signals[run], chosen[trials.runs[chosen] == run]
        hops = front.start(signal.picks[channels]).process(signal.samples, signal.stamps)
        edges = positions(hops.times, trials.onsets[members, None] + [span.first - span.hop, span.last])
        for trial, (first, stop) in zip(members.tolist(), edges, strict=True):
            result[trial] = Hops(*(column[first : stop + 1].copy() for column in hops))
    return result


def _fit_classifier(fitter: Fitter, hops: dict[int, Hops], trials: Trials, train: np.ndarray) -> Lda:
    span, rows, labels = fitter.span, [], []
    for trial in train.tolist():
        evidence, (features, times, flags) = Evidence(span, trials.onsets[trial]), hops[trial]
        own = [at for at, time in enumerate(times.tolist()) if evidence.add(time, [], 0)]
        own = own[:: -max(round(_ROW_SECONDS / span.hop), 1)] if span.averages else own[-1:]
        rows += [features[at] for at in own if not flags[at] & UNUSABLE]
        labels += [trials.labels[trial] for at in own if not flags[at] & UNUSABLE]
    if len(set(labels)) < len(trials.classes):
        raise DecoderError(
            f"Too few trials have a whole {fitter.modality} window to train on. Record more, or shorten the window."
        )
    n_independent = min(len(rows), len(train) * fitter.windows_per_trial)
    return fit_lda(np.array(rows), np.array(labels), n_independent)


class _HeldOut:
    """Scores of trials that the classifier had not seen, gathered as the engine would gather them."""

    def __init__(self, span: Span) -> None:
        self._span = span
        self._steps: list[dict[int, list[float]]] = [{} for _ in range(span.n_steps)]
        self._single: list[tuple[int, list[float]]] = []
        self.final: dict[int, tuple[int, list[float]]] = {}

    def add(self, trial: int, onset: float, hops: Hops, classifier: Lda) -> None:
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


def _require_enough(trials: Trials, train: np.ndarray, least: int, what: str) -> None:
    counts = trials.counts(train)
    if counts.min() < least:
        raise DecoderError(
            f"Too few trials: class '{trials.classes[counts.argmin()]}' has {counts.min()} {what}, and "
            f"{least} are needed. Record more trials, or check the windows."
        )


def fit_branch(
    fitter: Fitter, trials: Trials, train: np.ndarray, notes: list[str], advance: Callable[[], None]
) -> Fitted:
    """Fit on the trials ``train``. ``advance`` is called once per inner fold and once at the end."""
    channels = fitter.choose_channels(train, notes)
    n_given, train = len(train), train[fitter.usable(channels)[train]]
    _require_enough(trials, train, LEAST_PER_CLASS, f"with clean {fitter.modality} signal")
    if len(train) < n_given:
        notes.append(
            f"{n_given - len(train)} of {n_given} trials lack clean {fitter.modality} signal and were left out of it."
        )
    held_out = _HeldOut(fitter.span)
    for test in trials.folds(train, N_INNER_FOLDS, LEAST_PER_CLASS):
        inner = trials.apart_from(test, train, fitter.extent)
        _require_enough(trials, inner, 2, f"whose {fitter.modality} windows do not overlap the held-out ones")
        hops = hops_by_trial(fitter, fitter.fit(inner, channels, []), channels, trials, train)
        classifier = _fit_classifier(fitter, hops, trials, inner)
        for trial in test.tolist():
            held_out.add(trial, trials.onsets[trial], hops[trial], classifier)
        advance()
    front = fitter.fit(train, channels, notes)
    branch = Branch(
        modality=fitter.modality,
        channels=tuple(fitter.names[at] for at in channels),
        front=front,
        classifier=_fit_classifier(fitter, hops_by_trial(fitter, front, channels, trials, train), trials, train),
        span=fitter.span,
        reliability=held_out.reliability(trials.labels),
        free_reliability=held_out.free_reliability(trials.labels),
    )
    advance()
    final = held_out.final.items()
    return Fitted(
        branch,
        train.tolist(),
        {trial: branch.reliability[step] * np.array(scores) for trial, (step, scores) in final},
    )
