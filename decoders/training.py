"""Fitting the branches of a model: front ends, classifiers and how far each is trusted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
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
from decoders.days import folds_by_day, newest_day, offsets_to_newest, relevance
from decoders.eeg.guard.covariance import CapCovariance, fit_cap_covariance
from decoders.eeg.riemann.front import TangentFrontEnd
from decoders.eeg.trials import EegTrials
from decoders.errors import DecoderError
from decoders.model import REST, Branch, Classifier, FrontEnd

LEAST_PER_CLASS = 4  # usable trials, so that three are left in each inner fold
N_INNER_FOLDS = 5

Advance = Callable[[], None]  # reports one step of progress


class FittedBranch(NamedTuple):
    """A trained branch, with what stacking and the training's record need of it."""

    branch: Branch
    trials: list[int]  # those that were clean enough to be used
    log_odds: dict[int, np.ndarray]  # by trial, out of fold and at the trial's end
    hops: dict[int, Hops]  # by trial: of those, and of any that its trainer was to watch


class _Features(NamedTuple):
    """A fitted front end, and what it makes of the training trials."""

    front: FrontEnd
    hops: dict[int, Hops]  # as the engine would compute them
    rows: Rows
    offsets: Mapping[int, np.ndarray]  # by trial: what is added to an earlier day's features. The rows have it already


def _require_enough(trials: Trials, train: np.ndarray, least: int, what: str) -> None:
    counts = trials.counts(train)
    if counts.min() < least:
        raise DecoderError(
            f"Too few trials: class '{trials.classes[counts.argmin()]}' has {counts.min()} {what}, and "
            f"{least} are needed. Record more trials, or check the windows."
        )


class BranchTrainer:
    """The training of one branch: its channels, the trials that are clean on them, and its held-out scores.

    Args:
        fitter: The branch's data.
        trials: All trials.
        given: Those that it may be trained on.
        settings: The model's settings.
        notes: Takes the remarks for the user.
        name: The branch's name. By default it is the modality.
        watched: Further trials to give hops for, as the front end passes them anyway. Nothing is fitted to them.
    """

    def __init__(
        self,
        fitter: Fitter,
        trials: Trials,
        given: np.ndarray,
        settings: Settings,
        notes: list[str],
        name: str = "",
        watched: Sequence[int] = (),
    ) -> None:
        self.fitter = fitter
        self.name = name or fitter.modality
        self._trials = trials
        self._notes = notes
        self._learns = settings.adapt == "labels"
        self._channels = fitter.choose_channels(given, notes)
        self.train = given[fitter.usable(self._channels)[given]]
        n_unclean = len(given) - len(self.train)
        if n_unclean:
            notes.append(f"{n_unclean} of {len(given)} trials lack clean {self.name} signal and were left out of it.")
        if settings.reject == "trials" and len(self.train):
            self._reject_artefacts(len(given))
        _require_enough(trials, self.train, LEAST_PER_CLASS, f"with clean {self.name} signal")
        self.newest_day = newest_day(trials, self.train, LEAST_PER_CLASS)
        self.counts = relevance(trials, self.train, self.newest_day)
        self.whole = self._features(self.train, notes, watched)
        self.held_out = HeldOutScores(fitter.span)

    def _reject_artefacts(self, n_given: int) -> None:
        """Leave out trials whose power is far above the others', by the rule of Ning (2023)."""
        powers = self.fitter.sizes(self._channels)[self.train]
        low, high = np.percentile(powers, (20, 80))
        is_outlier = powers > high + 3 * (high - low)
        if is_outlier.any():
            self._notes.append(
                f"{is_outlier.sum()} of {n_given} trials have {self.name} artefacts and were left out of it."
            )
            self.train = self.train[~is_outlier]

    def _features(self, train: np.ndarray, notes: list[str], watched: Sequence[int] = ()) -> _Features:
        front = self.fitter.fit(train, self._channels, notes)
        chosen = np.union1d(self.train, watched).astype(int)
        hops = hops_by_trial(self.fitter, front, self._channels, self._trials, chosen)
        rows = rows_of(self.fitter.span, {trial: hops[trial] for trial in self.train.tolist()}, self._trials)
        offsets = self._offsets(with_every_class(rows, self._trials, self.name), train)
        for trial, offset in offsets.items():
            rows.features[rows.trials == trial] += offset
        return _Features(front, hops, rows, offsets)

    def _offsets(self, rows: Rows, train: np.ndarray) -> dict[int, np.ndarray]:
        """What moves each trial of an earlier day to the newest day's level, for EEG that does not centre itself."""
        days = self._trials.days
        if days is None or self.newest_day is None or not isinstance(self.fitter, EegTrials) or self.fitter.recentres:
            return {}
        by_day = offsets_to_newest(self._trials, rows.of(train), self.newest_day)
        return {trial: by_day[days[trial]] for trial in self.train.tolist() if days[trial] in by_day}

    def without(self, test: np.ndarray, extent: float) -> _Features:
        """The hops of all trials, with a front end and rows from those that share no sample with ``test``."""
        inner = self._trials.apart_from(test, self.train, extent)
        _require_enough(self._trials, inner, 2, f"whose {self.name} windows do not overlap the held-out ones")
        features = self._features(inner, []) if self.fitter.is_supervised else self.whole
        return features._replace(rows=with_every_class(features.rows.of(inner), self._trials, self.name))

    def response(self) -> float:
        """How consistently the signal responds to the cues. Trials of rest have no cue, and do not count."""
        class_names = np.array(self._trials.classes)[self._trials.labels[self.train]]
        return responsiveness(self.fitter.changes(self.train[class_names != REST], self._channels))

    def hold_out(self, test: np.ndarray, features: _Features, classifier: Classifier) -> None:
        """Score the ``test`` trials with a front end and a classifier that were fitted without them."""
        for trial in np.intersect1d(test, self.train).tolist():
            hops = features.hops[trial]
            if trial in features.offsets:
                hops = hops._replace(features=hops.features + features.offsets[trial])
            self.held_out.add(trial, self._trials.onsets[trial], hops, classifier)

    def _cap_covariance(self) -> CapCovariance | None:
        """What a built-in EEG decoder estimates failing electrodes from. A user's features may not bear an estimate."""
        fitter = self.fitter
        if not isinstance(fitter, EegTrials):
            return None
        window = (fitter.span.last - fitter.extent, fitter.span.last)
        sfreq = self.whole.front.sfreq
        return fit_cap_covariance(fitter.signals, sfreq, self._channels, self._trials, self.train, window, fitter.bands)

    def finish(self, classifier: Classifier, factor: float | None = None) -> FittedBranch:
        """The finished branch. A ``factor`` is the reliability of a whole trial, and no part of a trial gets more."""
        fitter = self.fitter
        reliability = self.held_out.reliability(self._trials.labels, self.counts)
        free_reliability = self.held_out.free_reliability(self._trials.labels, self.counts)
        if factor is not None:
            reliability = np.r_[np.minimum(reliability[:-1], factor), factor]
            free_reliability = min(free_reliability, factor)
        branch = Branch(
            name=self.name,
            modality=fitter.modality,
            channels=tuple(fitter.names[channel] for channel in self._channels),
            n_extras=fitter.n_extras(self._channels),
            front=self.whole.front,
            classifier=classifier,
            span=fitter.span,
            reliability=reliability,
            free_reliability=free_reliability,
            cap_covariance=self._cap_covariance(),
        )
        if self._learns and branch.can_learn:
            branch = with_learning(branch, self.whole.rows.by_trial().features)
        elif self._learns:
            self._notes.append(
                f"The branch '{self.name}' does not learn from the cues. "
                "Only a linear classifier of sliding windows can."
            )
        log_odds = {
            trial: branch.reliability[final.step] * np.array(final.scores)
            for trial, final in self.held_out.final.items()
        }
        return FittedBranch(branch, self.train.tolist(), log_odds, self.whole.hops)


def with_learning(branch: Branch, features: np.ndarray | None) -> Branch:
    """The branch, made to update its classifier with each cued trial. ``features`` are the training trials', if any.

    Updates are scaled to a whole trial's reliability, so no part of a trial may count for more.
    """
    shares_units = isinstance(branch.front, TangentFrontEnd)
    most = float(branch.reliability[-1])
    return replace(
        branch,
        learning=start_learning(branch.linear_classifier, features, shares_units=shares_units),
        reliability=np.minimum(branch.reliability, most),
        free_reliability=min(branch.free_reliability, most),
    )


def _inner_folds(trials: Trials, train: np.ndarray, *, follows_drift: bool) -> list[np.ndarray]:
    """The sets of trials that are held out in turn, to learn how far a branch can be trusted.

    A front end that ``follows_drift`` between runs need not be tested across them, which wastes half of two.
    """
    newest = newest_day(trials, train, LEAST_PER_CLASS)
    if follows_drift and newest is not None:
        return trials.blocks(newest, N_INNER_FOLDS) + trials.blocks(np.setdiff1d(train, newest), N_INNER_FOLDS)
    if follows_drift:
        return trials.blocks(train, 2 * N_INNER_FOLDS)
    if newest is not None:
        return folds_by_day(trials, train, newest, N_INNER_FOLDS)
    return trials.folds(train, N_INNER_FOLDS, LEAST_PER_CLASS)


def fit_alone(trainer: BranchTrainer, trials: Trials, advance: Advance) -> FittedBranch:
    """Fit and calibrate one branch by itself. ``advance`` is called up to once per inner fold."""
    fitter = trainer.fitter
    front = trainer.whole.front
    follows_drift = isinstance(front, TangentFrontEnd) and front.memory > 0 and trials.people is None
    for number, test in enumerate(_inner_folds(trials, trainer.train, follows_drift=follows_drift)):
        features = trainer.without(test, fitter.extent)
        trainer.hold_out(test, features, fitter.classify(features.front, features.rows))
        if number < N_INNER_FOLDS:
            advance()
    return trainer.finish(fitter.classify(front, trainer.whole.rows))


def _in_common(tables: Sequence[dict[int, np.ndarray]]) -> tuple[list[int], list[np.ndarray]]:
    """The trials that all ``tables`` have, and each table's rows for those."""
    common = sorted(set(tables[0]).intersection(*tables[1:]))
    return common, [np.array([table[trial] for trial in common]) for table in tables]


def stacked(trainers: Sequence[BranchTrainer], fits: Sequence[FittedBranch], labels: np.ndarray) -> list[FittedBranch]:
    """The branches, with the weights that their held-out log-odds earn side by side."""
    common, log_odds = _in_common([fit.log_odds for fit in fits])
    if len(common) >= 2 * LEAST_PER_CLASS:
        responses = [trainer.response() for trainer in trainers]
        weights = fit_stack(log_odds, labels[common], responses, trainers[0].counts[common])
    else:
        # With too few trials to tell, streams count as independent, and one stream's branches as copies.
        modalities = [fit.branch.modality for fit in fits]
        weights = [1 / modalities.count(modality) for modality in modalities]
    return [fit._replace(branch=replace(fit.branch, weight=weight)) for fit, weight in zip(fits, weights, strict=True)]


def _joint_lda(all_features: Sequence[_Features], trials: Trials) -> list[LinearClassifier]:
    """One LDA on the features of all branches, cut into the part that each contributes."""
    means = [features.rows.by_trial() for features in all_features]
    common = reduce(np.intersect1d, [rows.trials for rows in means])
    _require_enough(trials, common, 2, "with both signals" if len(means) == 2 else "with all signals")
    joint = fit_lda(np.hstack([rows.of(common).features for rows in means]), trials.labels[common])
    parts = []
    start = 0
    for features in all_features:
        columns = slice(start, start + features.front.n_features)
        start = columns.stop
        centre = joint.centre[columns].copy()
        # Single windows vary more than a trial's mean does, and are what the classifier will be given.
        spread = np.maximum(joint.spread[columns], np.nan_to_num(features.rows.features - centre).std(axis=0))
        coef = np.ascontiguousarray(joint.coef[:, columns] * spread / joint.spread[columns])
        parts.append(LinearClassifier(centre=centre, spread=spread, coef=coef, intercept=joint.intercept / len(means)))
    return parts


def fit_concatenated(trainers: Sequence[BranchTrainer], trials: Trials, advance: Advance) -> list[FittedBranch]:
    """Fit all branches as in Rupawala (2020): the features side by side, one LDA, and one reliability."""
    end = max(trainer.fitter.span.last for trainer in trainers)
    start = min(trainer.fitter.span.last - trainer.fitter.extent for trainer in trainers)
    used = reduce(np.union1d, [trainer.train for trainer in trainers])
    for number, test in enumerate(_inner_folds(trials, used, follows_drift=False)):
        all_features = [trainer.without(test, end - start) for trainer in trainers]
        for trainer, features, part in zip(trainers, all_features, _joint_lda(all_features, trials), strict=True):
            trainer.hold_out(test, features, part)
            if number < N_INNER_FOLDS:
                advance()
    finals = []
    for trainer in trainers:
        finals.append({trial: np.array(final.scores) for trial, final in trainer.held_out.final.items()})
    common, scores = _in_common(finals)
    factor = 0.0
    if common:
        factor = fit_reliability(np.sum(scores, axis=0), trials.labels[common], trainers[0].counts[common])
    parts = _joint_lda([trainer.whole for trainer in trainers], trials)
    return [trainer.finish(part, factor) for trainer, part in zip(trainers, parts, strict=True)]
