"""Cross-validation: a model for each fold, and the engine's decisions on the trials that it was not given."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bci.confounds.muscle import check_muscle
from bci.confounds.order import order_warning
from bci.engine.decision import Decision
from bci.errors import InputError
from bci.evaluation.held_out import final_decisions
from bci.evaluation.threads import Advance, map_in_threads, n_threads
from bci.offline.scoring import summarise
from bci.printable import listing
from bci.training.dataset import Dataset
from decoders.model import Model
from decoders.training import LEAST_PER_CLASS

N_BLOCKS = 6

Split = tuple[np.ndarray, np.ndarray]  # trials to train on, and to test
_Result = TypeVar("_Result")


class Fold(NamedTuple):
    """One split of the trials, with its model and that model's decisions on the held-out ones."""

    train: np.ndarray
    test: np.ndarray
    model: Model
    finals: list[Decision]  # the final decision of each test trial


def make_splits(dataset: Dataset, *, as_one_file: bool = False) -> list[Split]:
    """One fold per person or file; or blocks in time order, smaller ones if that leaves too little to train on."""
    trials = dataset.trials
    all_trials = np.arange(len(trials.labels))
    if len(dataset.recordings) > 1 and not as_one_file:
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


def for_each_split(
    work: Callable[[Dataset, Split, list[str], Advance], _Result],
    dataset: Dataset,
    splits: Sequence[Split],
    notes: list[str],
    advance: Advance,
) -> list[_Result]:
    """Call ``work(dataset, split, notes, advance)`` for each split, several at a time. The notes keep their order."""

    def with_notes(split: Split, advance: Advance) -> tuple[_Result, list[str]]:
        split_notes: list[str] = []
        return work(dataset, split, split_notes, advance), split_notes

    has_users_code = any(plan.is_custom for plan in dataset.plans)  # which need not be safe in threads
    results = []
    for result, split_notes in map_in_threads(with_notes, splits, advance, 1 if has_users_code else n_threads()):
        results.append(result)
        notes += split_notes
    return results


def run_fold(dataset: Dataset, split: Split, notes: list[str], advance: Advance) -> Fold:
    """Train on one split, and decide its held-out trials."""
    train, test = split
    model, hops = dataset.fit_and_watch(train, test.tolist(), notes, advance)
    fold = Fold(train, test, model, final_decisions(dataset, model, test, hops))
    advance()
    return fold


def run_folds(dataset: Dataset, splits: Sequence[Split], notes: list[str], advance: Advance) -> list[Fold]:
    """Train and test each split. ``advance`` is called for each step of training, and once more for each fold."""
    return for_each_split(run_fold, dataset, splits, notes, advance)


def notes_on_left_out(folds: Sequence[Fold]) -> list[str]:
    """A note on the electrodes and pairs that failed in held-out trials, which were decided without them."""
    lacking = [final.left_out for fold in folds for final in fold.finals if final.left_out]
    if not lacking:
        return []
    faults = dict.fromkeys(f"{name} ({reason})" for left_out in lacking for name, reason in left_out.items())
    return [f"Out of use in {len(lacking)} of the held-out trials: {listing(list(faults))}."]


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


def confounds_of(dataset: Dataset, splits: Sequence[Split], notes: list[str]) -> dict[str, Any]:
    """Whether the order of the classes, or a muscle, can explain the scores. What is found goes into the notes too."""
    warning = order_warning(dataset)
    emg = check_muscle(dataset, splits)
    if warning:
        notes.append(warning)
    if emg:
        notes.append(emg["text"])
    return {"order_warning": warning, "emg": emg}


def cross_validate(dataset: Dataset) -> dict[str, Any]:
    """The cross-validated scores of a dataset, without notes or progress."""
    return scores_of(dataset, run_folds(dataset, make_splits(dataset), [], lambda: None))
