"""Cross-validation: a model for each fold, and the engine's decisions on the trials that it was not given."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bci.engine.core import Engine
from bci.engine.decision import Decision
from bci.engine.markers import SAME_CUE_SECONDS
from bci.errors import InputError
from bci.offline.player import play
from bci.offline.scoring import summarise
from bci.training.dataset import Dataset
from decoders.model import Model
from decoders.training import LEAST_PER_CLASS

N_BLOCKS = 6

Split = tuple[np.ndarray, np.ndarray]  # trials to train on, and to test


class Fold(NamedTuple):
    train: np.ndarray
    test: np.ndarray
    model: Model
    courses: list[list[Decision]]  # each test trial's decisions, up to its final one


def make_splits(dataset: Dataset) -> list[Split]:
    """One fold per person or file; or blocks in time order, smaller ones if that leaves too little to train on."""
    trials = dataset.trials
    everything = np.arange(len(trials.labels))
    if len(dataset.recordings) > 1:
        owners = trials.runs if trials.people is None else trials.people
        choices = [[everything[owners == owner] for owner in np.unique(owners)]]
    else:
        choices = [np.array_split(everything, min(n, len(everything))) for n in (N_BLOCKS, 2 * N_BLOCKS, 4 * N_BLOCKS)]
    for tests in choices:
        splits = [(trials.apart_from(test, everything, dataset.extent), test) for test in tests]
        fewest = np.min([trials.counts(train) for train, _ in splits], axis=0)
        if fewest.min() >= LEAST_PER_CLASS:
            return splits
    raise InputError(
        f"Too few trials to cross-validate: one fold leaves {fewest.min()} of class "
        f"'{trials.classes[fewest.argmin()]}' to train on, and {LEAST_PER_CLASS} are needed. Record more, "
        "or shorten windows that overlap the next trial."
    )


def decisions_on(dataset: Dataset, model: Model, run: int, *, cued: bool = True) -> Iterator[Decision]:
    """The engine over one file from its start. Unless ``cued``, it gets no markers and decides window by window."""
    recording, decoded = dataset.recordings[run], {branch.modality for branch in model.branches}
    kinds = decoded | ({"markers"} if cued else set()) | ({"aux"} if "fnirs" in decoded else set())
    inputs = {role: at for role, at in dataset.inputs[run].items() if recording.infos[at].kind in kinds}
    return play(Engine(model, recording.infos, inputs), recording.streams)


def _courses(dataset: Dataset, model: Model, test: np.ndarray) -> list[list[Decision]]:
    trials, found = dataset.trials, {trial: list[Decision]() for trial in test.tolist()}
    for run in np.unique(trials.runs[test]).tolist():
        waiting, known = test[trials.runs[test] == run].tolist(), dict[int | None, list[int]]({None: []})
        for decision in decisions_on(dataset, model, run):
            if decision.trial not in known:
                known[decision.trial] = [
                    trial
                    for trial in waiting
                    if decision.cue == trials.classes[trials.labels[trial]]
                    and abs(decision.onset - trials.onsets[trial]) < SAME_CUE_SECONDS
                ]
            for trial in known[decision.trial]:
                found[trial].append(decision)
                waiting = [other for other in waiting if not (decision.final and other == trial)]
            if not waiting:
                break
    return list(found.values())


def run_folds(dataset: Dataset, splits: Sequence[Split], notes: list[str], advance: Callable[[], None]) -> list[Fold]:
    folds = []
    for train, test in splits:
        model = dataset.fit(train, notes, advance)
        folds.append(Fold(train, test, model, _courses(dataset, model, test)))
        advance()
    return folds


def scores_of(dataset: Dataset, folds: Sequence[Fold]) -> dict[str, Any]:
    finals = [course[-1] for fold in folds for course in fold.courses]
    owners = np.repeat(np.arange(len(folds)), [len(fold.test) for fold in folds])
    modalities = [branch.modality for branch in folds[0].model.branches]
    return summarise(finals, dataset.trials.classes, modalities, owners) | {
        "n_folds": len(folds),
        "chance": 1 / len(dataset.trials.classes),
        "decision_seconds": float(np.mean([final.time - (final.onset or 0.0) for final in finals])),
        "n_early": sum(final.early for final in finals),
    }


def cross_validate(dataset: Dataset) -> dict[str, Any]:
    return scores_of(dataset, run_folds(dataset, make_splits(dataset), [], lambda: None))
