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
from decoders.core.trials import Trials
from decoders.model import Model
from decoders.training import LEAST_PER_CLASS

N_BLOCKS = 6

Split = tuple[np.ndarray, np.ndarray]  # trials to train on, and to test


class Fold(NamedTuple):
    """One split of the trials, with its model and that model's decisions on the held-out ones."""

    train: np.ndarray
    test: np.ndarray
    model: Model
    decisions: list[list[Decision]]  # of each test trial, up to its final one

    @property
    def finals(self) -> list[Decision]:
        """The final decision of each test trial."""
        return [trial_decisions[-1] for trial_decisions in self.decisions]


def make_splits(dataset: Dataset) -> list[Split]:
    """One fold per person or file; or blocks in time order, smaller ones if that leaves too little to train on."""
    trials = dataset.trials
    all_trials = np.arange(len(trials.labels))
    if len(dataset.recordings) > 1:
        groups = trials.runs if trials.people is None else trials.people
        partitions = [[all_trials[groups == group] for group in np.unique(groups)]]
    else:
        block_counts = (N_BLOCKS, 2 * N_BLOCKS, 4 * N_BLOCKS)
        partitions = [np.array_split(all_trials, min(n_blocks, len(all_trials))) for n_blocks in block_counts]
    for tests in partitions:
        splits = [(trials.apart_from(test, all_trials, dataset.extent), test) for test in tests]
        fewest = np.min([trials.counts(train) for train, _ in splits], axis=0)
        if fewest.min() >= LEAST_PER_CLASS:
            return splits
    raise InputError(
        f"Too few trials to cross-validate: one fold leaves {fewest.min()} of class "
        f"'{trials.classes[fewest.argmin()]}' to train on, and {LEAST_PER_CLASS} are needed. Record more, "
        "or shorten windows that overlap the next trial."
    )


def decisions_on(dataset: Dataset, model: Model, run: int, *, cued: bool = True) -> Iterator[Decision]:
    """The engine's decisions on one file from its start. Unless ``cued``, it gets no markers and has no trials."""
    recording = dataset.recordings[run]
    kinds = set(model.modalities)
    if "fnirs" in kinds:
        kinds.add("aux")
    if cued:
        kinds.add("markers")
    inputs = {role: index for role, index in dataset.inputs[run].items() if recording.infos[index].kind in kinds}
    return play(Engine(model, recording.infos, inputs), recording.streams)


def _is_about(decision: Decision, trials: Trials, trial: int) -> bool:
    is_same_class = decision.cue == trials.classes[trials.labels[trial]]
    return is_same_class and abs(decision.onset - trials.onsets[trial]) < SAME_CUE_SECONDS


def _decisions_by_trial(dataset: Dataset, model: Model, test: np.ndarray) -> list[list[Decision]]:
    trials = dataset.trials
    found: dict[int, list[Decision]] = {trial: [] for trial in test.tolist()}
    for run in np.unique(trials.runs[test]).tolist():
        undecided = test[trials.runs[test] == run].tolist()
        matches: dict[int | None, list[int]] = {None: []}  # from the engine's number of a trial to the dataset's
        for decision in decisions_on(dataset, model, run):
            if decision.trial not in matches:
                matches[decision.trial] = [trial for trial in undecided if _is_about(decision, trials, trial)]
            for trial in matches[decision.trial]:
                found[trial].append(decision)
                if decision.final and trial in undecided:
                    undecided.remove(trial)
            if not undecided:
                break
    return list(found.values())


def run_folds(dataset: Dataset, splits: Sequence[Split], notes: list[str], advance: Callable[[], None]) -> list[Fold]:
    """Train and test each split. ``advance`` is called for each step of training, and once more for each fold."""
    folds = []
    for train, test in splits:
        model = dataset.fit(train, notes, advance)
        folds.append(Fold(train, test, model, _decisions_by_trial(dataset, model, test)))
        advance()
    return folds


def scores_of(dataset: Dataset, folds: Sequence[Fold]) -> dict[str, Any]:
    """The scores of all held-out trials together."""
    finals = [final for fold in folds for final in fold.finals]
    fold_of_trial = np.repeat(np.arange(len(folds)), [len(fold.test) for fold in folds])
    branch_names = [branch.name for branch in folds[0].model.branches]
    return summarise(finals, dataset.trials.classes, branch_names, fold_of_trial) | {
        "n_folds": len(folds),
        "chance": 1 / len(dataset.trials.classes),
        "decision_seconds": float(np.mean([final.time - (final.onset or 0.0) for final in finals])),
        "n_early": sum(final.early for final in finals),
    }


def cross_validate(dataset: Dataset) -> dict[str, Any]:
    """The cross-validated scores of a dataset, without notes or progress."""
    return scores_of(dataset, run_folds(dataset, make_splits(dataset), [], lambda: None))
