"""What the report of ``bci evaluate`` shows, as plain data. Every figure is of held-out trials."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bci.engine.decision import Decision
from bci.evaluation.channel_importance import channels_of
from bci.evaluation.cross_validation import Fold, decisions_on
from bci.training.dataset import Dataset
from decoders.core.fitter import Fitter, hops_by_trial, rows_of
from decoders.core.linear import standardised
from decoders.stats.classifier_comparison import scores_by_classifier
from decoders.stats.metrics import bits_per_trial, chance_interval, score, wilson_interval

FUSED = "fused"
_N_POINTS = 48
_AROUND = {"eeg": (-1.0, 2.0), "fnirs": (-2.0, 6.0)}  # seconds shown before the cue, and after the window

Moments = list[list[Decision | None]]  # by trial, then by time


def _at(decisions: Sequence[Decision], timestamps: Sequence[float], times: np.ndarray) -> list[Decision | None]:
    """The newest decision at each time."""
    return [decisions[at - 1] if (at := bisect_right(timestamps, time)) else None for time in times.tolist()]


def _single_windows(dataset: Dataset, fold: Fold, times: np.ndarray) -> Moments:
    trials, moments = dataset.trials, []
    for run in np.unique(trials.runs[fold.test]).tolist():
        onsets = trials.onsets[fold.test[trials.runs[fold.test] == run]]
        decisions = []
        for decision in decisions_on(dataset, fold.model, run, cued=False):
            if decision.time > onsets[-1] + times[-1]:
                break
            decisions.append(decision)
        timestamps = [decision.time for decision in decisions]
        moments += [_at(decisions, timestamps, onset + times) for onset in onsets]
    return moments


def _curves(moments: Moments, labels: np.ndarray, classes: Sequence[str], series: Sequence[str]) -> dict[str, Any]:
    """Accuracy and AUC at each time, or None while most trials have no decision."""
    curves: dict[str, Any] = {name: {"accuracy": [], "auc": []} for name in series}
    for name, curve in curves.items():
        for then in zip(*moments, strict=True):
            rows = [d and d.modalities and (d.probabilities if name == FUSED else d.modalities.get(name)) for d in then]
            table = np.array(
                [[row[key] for key in classes] if row else [1 / len(classes)] * len(classes) for row in rows]
            )
            own = score(table, labels) if sum(map(bool, rows)) > len(rows) / 2 else None
            curve["accuracy"].append(own and own.accuracy)
            curve["auc"].append(own and own.auc)
    return curves


def _compared(dataset: Dataset, fitter: Fitter, fold: Fold) -> dict[str, np.ndarray]:
    """Other classifiers' scores on the features of this fold's decoder; even ones for a trial that has none."""
    trials, branch = dataset.trials, next(b for b in fold.model.branches if b.modality == fitter.modality)
    channels = np.array([list(fitter.names).index(name) for name in branch.channels])
    hops = hops_by_trial(fitter, branch.front, channels, trials, np.union1d(fold.train, fold.test))
    rows = rows_of(fitter.span, hops, trials)
    rows = rows._replace(features=standardised(rows.features, branch.classifier.centre, branch.classifier.spread))
    train, test = rows.of(fold.train).by_trial(), rows.of(fold.test).by_trial()
    found = scores_by_classifier(train.features, train.labels, np.vstack((test.features, train.features[:1])))
    scores = {name: np.zeros((len(fold.test), len(trials.classes))) for name in found}
    for name, own in found.items():
        scores[name][np.isin(fold.test, test.trials)] = own[:-1] - own[:-1].mean(axis=1, keepdims=True)
    return scores


def _outcomes(dataset: Dataset, finals: Sequence[Decision]) -> dict[str, Any]:
    trials, count = dataset.trials, len(finals)
    pairs = [(final.cue, final.label) for final in finals]
    n_right = sum(cue == label for cue, label in pairs)
    apart = np.diff(trials.onsets)[np.diff(trials.runs) == 0]
    pace, bits = float(np.median(apart)) if len(apart) else None, bits_per_trial(n_right / count, len(trials.classes))
    return {
        "classes": list(trials.classes),
        "confusion": [[pairs.count((cue, label)) for label in (*trials.classes, None)] for cue in trials.classes],
        "accuracy_interval": list(wilson_interval(n_right, count)),
        "chance_interval": list(chance_interval(count, 1 / len(trials.classes))),
        "commonest_share": float(np.bincount(trials.labels).max() / count),
        "bits_per_trial": bits,
        "seconds_per_trial": pace,
        "bits_per_minute": 60 * bits / pace if pace else None,
    }


def details_of(dataset: Dataset, folds: Sequence[Fold], advance: Callable[[], None]) -> dict[str, Any]:
    """``advance`` is called twice for each fold, and once more."""
    trials, modalities = dataset.trials, [branch.modality for branch in folds[0].model.branches]
    fitters, series = dataset.fitters[: len(modalities)], modalities + [FUSED] * (len(modalities) > 1)
    tested, courses = np.concatenate([fold.test for fold in folds]), [c for fold in folds for c in fold.courses]
    windows = {"eeg": dataset.settings.window, "fnirs": dataset.settings.fnirs_window}
    start, end = min(windows[kind][0] for kind in modalities), max(windows[kind][1] for kind in modalities)
    before, after = _AROUND[modalities[-1]]
    times, singles, compared = np.linspace(before, end + after, _N_POINTS), Moments(), []
    for fold in folds:
        singles += _single_windows(dataset, fold, times)
        advance()
        compared.append([_compared(dataset, fitter, fold) for fitter in fitters])
        advance()
    ends, labels = np.linspace(start, end, _N_POINTS + 1)[1:], trials.labels[tested]
    growing = [_at(own, [d.time for d in own], trials.onsets[t] + ends) for t, own in zip(tested, courses, strict=True)]
    for moments, course in zip(growing, courses, strict=True):
        moments[-1] = course[-1]  # late fNIRS may hold the final decision up a little
    details = _outcomes(dataset, [course[-1] for course in courses]) | {
        "windows": {kind: list(windows[kind]) for kind in modalities},
        "over_time": {"seconds": times.tolist(), "series": _curves(singles, labels, trials.classes, series)},
        "by_length": {"seconds": (ends - start).tolist(), "series": _curves(growing, labels, trials.classes, series)},
        "channels": {fitter.modality: channels_of(dataset, fitter, folds) for fitter in fitters},
        "classifiers": {
            kind: {
                name: dict(
                    zip(("accuracy", "auc"), score(np.concatenate([c[name] for c in own]), labels)[:2], strict=True)
                )
                for name in own[0]
            }
            for kind, own in zip(modalities, zip(*compared, strict=True), strict=True)
        },
    }
    advance()
    return details
