"""Held-out scores against the time since the cue, and against the number of training trials."""

from bisect import bisect_right
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from bci.engine.decision import Decision
from bci.errors import InputError
from bci.evaluation.cross_validation import Fold, Split, for_each_split, run_fold, scores_of
from bci.evaluation.held_out import by_run, follow
from bci.evaluation.threads import Advance
from bci.training.dataset import Dataset
from decoders.errors import DecoderError
from decoders.model import Model
from decoders.stats.metrics import score
from decoders.training import LEAST_PER_CLASS

FUSED = "fused"
SECONDS_SHOWN = {"eeg": (-1.0, 2.0), "fnirs": (-2.0, 6.0)}  # before the cue, and after the window
_STEP_SECONDS = 0.25
_TRAINING_SIZES = (10, 20, 40, 80, 160, 320)

DecisionGrid = list[list[Decision | None]]  # by trial, then by time


def series_of(model: Model) -> list[str]:
    """The names of a model's branches, and last that of their fusion if there are several."""
    names = [branch.name for branch in model.branches]
    return [*names, FUSED] if len(names) > 1 else names


def newest_at(decisions: Sequence[Decision], times: np.ndarray) -> list[Decision | None]:
    """The newest of the ``decisions`` at each time."""
    counts = [bisect_right(decisions, time, key=lambda decision: decision.time) for time in times.tolist()]
    return [decisions[count - 1] if count else None for count in counts]


def _probabilities(decision: Decision | None, series: str) -> dict[str, float] | None:
    """Those of a branch or of the fusion, or None where it abstained."""
    if decision is None or not decision.modalities:
        return None
    return decision.probabilities if series == FUSED else decision.modalities.get(series)


def curve_of(grid: DecisionGrid, labels: np.ndarray, classes: Sequence[str], series: str) -> dict[str, Any]:
    """The accuracy and AUC at each time, or None while most trials have no decision."""
    uniform = dict.fromkeys(classes, 1 / len(classes))
    curve: dict[str, list[float | None]] = {"accuracy": [], "auc": []}
    for decisions in zip(*grid, strict=True):
        rows = [_probabilities(decision, series) for decision in decisions]
        scores = None
        if sum(row is not None for row in rows) > len(rows) / 2:
            scores = score(np.array([[(row or uniform)[name] for name in classes] for row in rows]), labels)
        curve["accuracy"].append(scores.accuracy if scores else None)
        curve["auc"].append(scores.auc if scores else None)
    return curve


def _run_timed_fold(
    seconds: np.ndarray, dataset: Dataset, split: Split, notes: list[str], advance: Advance
) -> tuple[Fold, DecisionGrid]:
    train, test = split
    model = dataset.fit(train, notes, advance)
    finals = []
    grid = []
    for run, in_run in by_run(dataset.trials, test):
        followed = follow(dataset, model, run, in_run, (seconds[0], seconds[-1]))
        finals += [decisions[-1] for decisions in followed.trials]
        grid += [newest_at(followed.windows, onset + seconds) for onset in dataset.trials.onsets[in_run]]
    advance()
    return Fold(train, test, model, finals), grid


def run_timed_folds(
    dataset: Dataset, splits: Sequence[Split], notes: list[str], advance: Advance
) -> tuple[list[Fold], dict[str, Any]]:
    """Do as ``run_folds`` does, and also give the AUC of single windows over time.

    The times are whole quarters of a second, so that the curves of different sessions can be averaged.
    """
    before, after = SECONDS_SHOWN[dataset.modalities[-1]]
    end = max(plan.window[1] for plan in dataset.plans)
    seconds = np.arange(before, end + after + _STEP_SECONDS / 2, _STEP_SECONDS)
    timed = for_each_split(partial(_run_timed_fold, seconds), dataset, splits, notes, advance)
    folds = [fold for fold, _ in timed]
    grid = [row for _, rows in timed for row in rows]
    labels = dataset.trials.labels[np.concatenate([fold.test for fold in folds])]
    aucs = {name: curve_of(grid, labels, dataset.trials.classes, name)["auc"] for name in series_of(folds[0].model)}
    return folds, {"seconds": seconds.tolist(), "window_end": end, "auc": aucs}


def _point(dataset: Dataset, split: Split, notes: list[str], advance: Advance) -> dict[str, Any] | None:
    """The scores of one size of the training set, or None if too few of its trials are clean."""
    with suppress(InputError, DecoderError):
        scores = scores_of(dataset, [run_fold(dataset, split, notes, advance)])
        return {"n_train": len(split[0]), "accuracy": scores["accuracy"], "auc": scores["auc"]}
    return None


def by_training_trials(dataset: Dataset, advance: Advance) -> list[dict[str, Any]]:
    """The scores on the last third of the trials, of decoders that are trained on more and more of the first ones."""
    trials = dataset.trials
    all_trials = np.arange(len(trials.labels))
    test = all_trials[-(len(all_trials) // 3) :]
    earlier = trials.apart_from(test, all_trials, dataset.extent)
    sizes = [size for size in _TRAINING_SIZES if size <= len(earlier)]
    if 25 <= len(earlier) < 40:  # or the curve of a short session would be only two points
        sizes.append(len(earlier) // 5 * 5)
    splits = [(earlier[:size], test) for size in sizes if trials.counts(earlier[:size]).min() >= LEAST_PER_CLASS]
    return [point for point in for_each_split(_point, dataset, splits, [], advance) if point]
