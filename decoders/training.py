"""Fitting the branches of a model: front ends, classifiers and how far each is trusted."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decoders.calibration import HeldOutScores
from decoders.core.fitter import Fitter, hops_by_trial, rows_of, with_every_class
from decoders.core.fusion import fit_reliability, fit_stack, responsiveness
from decoders.core.hops import Hops
from decoders.core.linear import LinearClassifier, fit_lda
from decoders.core.online_update import start_learning
from decoders.core.settings import Settings
from decoders.core.trials import Rows, Trials
from decoders.eeg.riemann.front import TangentFrontEnd
from decoders.errors import DecoderError
from decoders.model import REST, Branch, FrontEnd

LEAST_PER_CLASS = 4  # usable trials, so that three are left in each inner fold
N_INNER_FOLDS = 5

Advance = Callable[[], None]


class Fitted(NamedTuple):
    branch: Branch
    trials: list[int]  # those that were clean enough to be used
    log_odds: dict[int, np.ndarray]  # by trial, out of fold and at the trial's end


class _Pass(NamedTuple):
    """A front end, and what it makes of the training trials."""

    front: FrontEnd
    hops: dict[int, Hops]
    rows: Rows


def _require_enough(trials: Trials, train: np.ndarray, least: int, what: str) -> None:
    counts = trials.counts(train)
    if counts.min() < least:
        raise DecoderError(
            f"Too few trials: class '{trials.classes[counts.argmin()]}' has {counts.min()} {what}, and "
            f"{least} are needed. Record more trials, or check the windows."
        )


class BranchTrainer:
    """One modality on its way to a branch: its channels, and those of the trials ``given`` that are clean on them."""

    def __init__(self, fitter: Fitter, trials: Trials, given: np.ndarray, settings: Settings, notes: list[str]) -> None:
        self.fitter, self._trials, self._learns = fitter, trials, settings.adapt == "labels"
        self._channels, modality = fitter.choose_channels(given, notes), fitter.modality
        self.train = given[fitter.usable(self._channels)[given]]
        if n_lacking := len(given) - len(self.train):
            notes.append(f"{n_lacking} of {len(given)} trials lack clean {modality} signal and were left out of it.")
        if settings.reject == "trials" and len(self.train):
            low, high = np.percentile(sizes := fitter.sizes(self._channels)[self.train], (20, 80))
            if (outlying := sizes > high + 3 * (high - low)).any():  # Ning's rule
                notes.append(
                    f"{outlying.sum()} of {len(given)} trials have {modality} artefacts and were left out of it."
                )
                self.train = self.train[~outlying]
        _require_enough(trials, self.train, LEAST_PER_CLASS, f"with clean {modality} signal")
        self.whole = self._pass(self.train, notes)
        self.held_out = HeldOutScores(fitter.span)

    def _pass(self, train: np.ndarray, notes: list[str]) -> _Pass:
        front = self.fitter.fit(train, self._channels, notes)
        hops = hops_by_trial(self.fitter, front, self._channels, self._trials, self.train)
        rows = rows_of(self.fitter.span, hops, self._trials)
        return _Pass(front, hops, with_every_class(rows, self._trials, self.fitter.modality))

    def without(self, test: np.ndarray, extent: float) -> _Pass:
        """The hops of all trials, with a front end and rows from those that share no sample with ``test``."""
        inner, modality = self._trials.apart_from(test, self.train, extent), self.fitter.modality
        _require_enough(self._trials, inner, 2, f"whose {modality} windows do not overlap the held-out ones")
        own = self._pass(inner, []) if self.fitter.is_supervised else self.whole
        return own._replace(rows=with_every_class(own.rows.of(inner), self._trials, modality))

    def response(self) -> float:
        """To the cues; a rest has none of its own."""
        cued = self.train[np.array(self._trials.classes)[self._trials.labels[self.train]] != REST]
        return responsiveness(self.fitter.changes(cued, self._channels))

    def hold_out(self, test: np.ndarray, own: _Pass, classifier: LinearClassifier) -> None:
        for trial in np.intersect1d(test, self.train).tolist():
            self.held_out.add(trial, self._trials.onsets[trial], own.hops[trial], classifier)

    def finish(self, classifier: LinearClassifier, factor: float | None = None) -> Fitted:
        """With a ``factor``, that is the reliability of a whole trial, and no part of a trial has more."""
        fitter, labels = self.fitter, self._trials.labels
        reliability, free = self.held_out.reliability(labels), self.held_out.free_reliability(labels)
        if factor is not None:
            reliability, free = np.r_[np.minimum(reliability[:-1], factor), factor], min(free, factor)
        branch = Branch(
            modality=fitter.modality,
            channels=tuple(fitter.names[at] for at in self._channels),
            n_extras=fitter.n_extras(self._channels),
            front=self.whole.front,
            classifier=classifier,
            span=fitter.span,
            reliability=reliability,
            free_reliability=free,
        )
        if self._learns:
            branch = learning(branch, self.whole.rows.by_trial().features)
        log_odds = {t: branch.reliability[step] * np.array(own) for t, (step, own) in self.held_out.final.items()}
        return Fitted(branch, self.train.tolist(), log_odds)


def learning(branch: Branch, features: np.ndarray | None) -> Branch:
    """Updates are scaled to a whole trial's reliability, so no part of a trial may count for more."""
    start = start_learning(branch.classifier, features, shares_units=isinstance(branch.front, TangentFrontEnd))
    most = float(branch.reliability[-1])
    reliability, free = np.minimum(branch.reliability, most), min(branch.free_reliability, most)
    return replace(branch, learning=start, reliability=reliability, free_reliability=free)


def fit_alone(trainer: BranchTrainer, trials: Trials, advance: Advance) -> Fitted:
    """``advance`` is called up to once per inner fold."""
    fitter, front = trainer.fitter, trainer.whole.front
    # A front end that follows the drift between runs need not be tested across them, which wastes half of two.
    if isinstance(front, TangentFrontEnd) and front.memory and trials.people is None:
        folds = trials.blocks(trainer.train, 2 * N_INNER_FOLDS)
    else:
        folds = trials.folds(trainer.train, N_INNER_FOLDS, LEAST_PER_CLASS)
    for number, test in enumerate(folds):
        own = trainer.without(test, fitter.extent)
        trainer.hold_out(test, own, fitter.classify(own.front, own.rows))
        if number < N_INNER_FOLDS:
            advance()
    return trainer.finish(fitter.classify(trainer.whole.front, trainer.whole.rows))


def _shared(tables: Sequence[dict[int, np.ndarray]]) -> tuple[list[int], list[np.ndarray]]:
    both = sorted(tables[0].keys() & tables[1].keys())
    return both, [np.array([table[trial] for trial in both]) for table in tables]


def stacked(trainers: Sequence[BranchTrainer], fits: Sequence[Fitted], labels: np.ndarray) -> list[Fitted]:
    """Two modalities, with the weights that their held-out log-odds earn side by side."""
    both, log_odds = _shared([fit.log_odds for fit in fits])
    if len(both) < 2 * LEAST_PER_CLASS:
        return list(fits)
    weights = fit_stack(log_odds, labels[both], [trainer.response() for trainer in trainers])
    return [fit._replace(branch=replace(fit.branch, weight=weight)) for fit, weight in zip(fits, weights, strict=True)]


def _joined(passes: Sequence[_Pass], trials: Trials) -> list[LinearClassifier]:
    """One discriminant on both modalities' features, cut into the part that each contributes."""
    means = [own.rows.by_trial() for own in passes]
    both = np.intersect1d(means[0].trials, means[1].trials)
    _require_enough(trials, both, 2, "with both signals")
    whole = fit_lda(np.hstack([own.of(both).features for own in means]), trials.labels[both])
    parts = []
    for own, at in zip(passes, np.split(np.arange(len(whole.centre)), [passes[0].front.n_features]), strict=True):
        # Single windows vary more than a trial's mean does, and are what the classifier will be given.
        spread = np.maximum(whole.spread[at], np.nan_to_num(own.rows.features - whole.centre[at]).std(axis=0))
        coef = np.ascontiguousarray(whole.coef[:, at] * spread / whole.spread[at])
        parts.append(LinearClassifier(centre=whole.centre[at], spread=spread, coef=coef, intercept=whole.intercept / 2))
    return parts


def fit_concatenated(trainers: Sequence[BranchTrainer], trials: Trials, advance: Advance) -> list[Fitted]:
    """As in Rupawala (2020): the features side by side, one classifier, and one reliability."""
    extent = max(trainer.fitter.span.last for trainer in trainers) - min(
        trainer.fitter.span.last - trainer.fitter.extent for trainer in trainers
    )
    for test in trials.folds(np.union1d(trainers[0].train, trainers[1].train), N_INNER_FOLDS, LEAST_PER_CLASS):
        passes = [trainer.without(test, extent) for trainer in trainers]
        for trainer, own, part in zip(trainers, passes, _joined(passes, trials), strict=True):
            trainer.hold_out(test, own, part)
            advance()
    both, scores = _shared([{t: np.array(s) for t, (_, s) in own.held_out.final.items()} for own in trainers])
    factor = fit_reliability(scores[0] + scores[1], trials.labels[both]) if both else 0.0
    parts = _joined([trainer.whole for trainer in trainers], trials)
    return [trainer.finish(part, factor) for trainer, part in zip(trainers, parts, strict=True)]
