"""What the report of ``bci evaluate`` shows, as plain data. Every figure is of held-out trials."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bci.engine.decision import Decision
from bci.evaluation.channel_importance import channels_of, has_channel_measures
from bci.evaluation.cross_validation import Fold, Split, for_each_split
from bci.evaluation.curves import SECONDS_SHOWN, DecisionGrid, curve_of, newest_at, series_of
from bci.evaluation.held_out import by_run, follow
from bci.evaluation.threads import Advance
from bci.training.dataset import Dataset
from decoders.core.fitter import hops_by_trial, rows_of
from decoders.core.hops import Hops
from decoders.core.linear import standardised
from decoders.core.trials import Rows
from decoders.model import Branch, Model
from decoders.stats.classifier_comparison import scores_by_classifier
from decoders.stats.metrics import bits_per_trial, chance_interval, score, wilson_interval

_N_POINTS = 48


class DetailedFold(NamedTuple):
    """A fold, with what the report needs of it."""

    fold: Fold
    single: DecisionGrid  # on single sliding windows, at each time that is shown
    growing: DecisionGrid  # on each test trial's evidence so far, at each end of a window
    compared: dict[str, dict[str, np.ndarray]]  # by branch, then by classifier: the scores (n_test, n_classes)


class _Times(NamedTuple):
    """The seconds after a cue that the report shows."""

    windows: dict[str, tuple[float, float]]  # by branch
    start: float  # of the earliest window
    shown: np.ndarray  # of single windows
    ends: np.ndarray  # of growing ones


def _times_of(dataset: Dataset, model: Model) -> _Times:
    names = [branch.name for branch in model.branches]
    windows = {plan.name: plan.window for plan in dataset.plans if plan.name in names}
    start = min(first for first, _ in windows.values())
    end = max(last for _, last in windows.values())
    before, after = SECONDS_SHOWN[model.modalities[-1]]
    shown = np.linspace(before, end + after, _N_POINTS)
    return _Times(windows, start, shown, np.linspace(start, end, _N_POINTS + 1)[1:])


def _trial_features(dataset: Dataset, branch: Branch, chosen: np.ndarray, hops: dict[int, Hops] | None) -> Rows:
    """The mean standardised features of each clean one of the ``chosen`` trials, from their ``hops`` if given."""
    trials = dataset.trials
    fitter = dataset.fitters[branch.name]
    if hops is None:
        channels = np.array([list(fitter.names).index(channel) for channel in branch.channels])
        hops = hops_by_trial(fitter, branch.front, channels, trials, chosen)
    rows = rows_of(fitter.span, hops, trials)
    features = standardised(rows.features, branch.classifier.centre, branch.classifier.spread)
    return rows._replace(features=features).by_trial()


def _other_classifiers(split: Split, rows: Rows, n_classes: int) -> dict[str, np.ndarray]:
    """Other classifiers' scores on the ``rows`` of one branch in this fold; zeros for a trial that has none."""
    train_trials, test_trials = split
    train = rows.of(train_trials)
    test = rows.of(test_trials)
    to_score = np.vstack((test.features, train.features[:1]))  # one more row, since there may be no clean test trial
    result = {}
    for classifier, scores in scores_by_classifier(train.features, train.labels, to_score).items():
        result[classifier] = np.zeros((len(test_trials), n_classes))
        result[classifier][np.isin(test_trials, test.trials)] = scores[:-1] - scores[:-1].mean(axis=1, keepdims=True)
    return result


def _run_detailed_fold(dataset: Dataset, split: Split, notes: list[str], advance: Advance) -> DetailedFold:
    train, test = split
    chosen = np.union1d(train, test)
    model, hops = dataset.fit_and_watch(train, chosen.tolist(), notes, advance)
    compared = {}
    for branch in model.branches:
        rows = _trial_features(dataset, branch, chosen, hops.pop(branch.name, None))
        compared[branch.name] = _other_classifiers(split, rows, len(model.classes))
    advance()
    times = _times_of(dataset, model)
    finals = []
    single = []
    growing = []
    for run, in_run in by_run(dataset.trials, test):
        followed = follow(dataset, model, run, in_run, (times.shown[0], times.shown[-1]))
        for onset, decisions in zip(dataset.trials.onsets[in_run], followed.trials, strict=True):
            finals.append(decisions[-1])
            single.append(newest_at(followed.windows, onset + times.shown))
            # Late fNIRS may hold the final decision up a little.
            growing.append([*newest_at(decisions, onset + times.ends[:-1]), decisions[-1]])
    advance()
    return DetailedFold(Fold(train, test, model, finals), single, growing, compared)


def run_detailed_folds(
    dataset: Dataset, splits: Sequence[Split], notes: list[str], advance: Advance
) -> list[DetailedFold]:
    """Do as ``run_folds`` does, and keep what the report needs. That takes one more step for each fold."""
    return for_each_split(_run_detailed_fold, dataset, splits, notes, advance)


def _pooled(by_fold: Sequence[dict[str, np.ndarray]], labels: np.ndarray) -> dict[str, Any]:
    """The accuracy and AUC of each classifier over all folds."""
    result = {}
    for classifier in by_fold[0]:
        scores = score(np.concatenate([fold_scores[classifier] for fold_scores in by_fold]), labels)
        result[classifier] = {"accuracy": scores.accuracy, "auc": scores.auc}
    return result


def _outcomes(dataset: Dataset, finals: Sequence[Decision]) -> dict[str, Any]:
    """The confusion matrix, the intervals and the information transfer rate."""
    trials = dataset.trials
    n_trials = len(finals)
    pairs = [(final.cue, final.label) for final in finals]
    n_right = sum(cue == label for cue, label in pairs)
    cue_intervals = np.diff(trials.onsets)[np.diff(trials.runs) == 0]
    seconds_per_trial = float(np.median(cue_intervals)) if len(cue_intervals) else None
    bits = bits_per_trial(n_right / n_trials, len(trials.classes))
    return {
        "classes": list(trials.classes),
        "confusion": [[pairs.count((cue, label)) for label in (*trials.classes, None)] for cue in trials.classes],
        "accuracy_interval": list(wilson_interval(n_right, n_trials)),
        "chance_interval": list(chance_interval(n_trials, 1 / len(trials.classes))),
        "commonest_share": float(np.bincount(trials.labels).max() / n_trials),
        "bits_per_trial": bits,
        "seconds_per_trial": seconds_per_trial,
        "bits_per_minute": 60 * bits / seconds_per_trial if seconds_per_trial else None,
    }


def details_of(dataset: Dataset, detailed: Sequence[DetailedFold]) -> dict[str, Any]:
    """The figures of the report, by branch where they have one."""
    folds = [part.fold for part in detailed]
    classes = dataset.trials.classes
    labels = dataset.trials.labels[np.concatenate([fold.test for fold in folds])]
    names = [branch.name for branch in folds[0].model.branches]
    series = series_of(folds[0].model)
    times = _times_of(dataset, folds[0].model)
    single = [row for part in detailed for row in part.single]
    growing = [row for part in detailed for row in part.growing]
    mapped = [name for name in names if has_channel_measures(dataset.fitters[name])]
    return _outcomes(dataset, [final for fold in folds for final in fold.finals]) | {
        "windows": {name: list(window) for name, window in times.windows.items()},
        "over_time": {
            "seconds": times.shown.tolist(),
            "series": {name: curve_of(single, labels, classes, name) for name in series},
        },
        "by_length": {
            "seconds": (times.ends - times.start).tolist(),
            "series": {name: curve_of(growing, labels, classes, name) for name in series},
        },
        "channels": {name: channels_of(dataset, name, folds) for name in mapped},
        "classifiers": {name: _pooled([part.compared[name] for part in detailed], labels) for name in names},
    }
