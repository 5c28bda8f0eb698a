"""The held-out scores of each person, fold and trial."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bci.engine.decision import Decision
from bci.evaluation.cross_validation import Fold
from bci.offline.scoring import summarise
from bci.recordings.attribution import attribute, how_attributed
from bci.recordings.participants import participant_of
from bci.training.dataset import Dataset

_Row = dict[str, Any]


def file_names(files: Sequence[str]) -> dict[str, str]:
    """For each file, the shortest end of its path that tells all of them apart."""
    for n_parts in range(1, max(len(Path(file).parts) for file in files)):
        names = {file: str(Path(*Path(file).parts[-n_parts:])) for file in files}
        if len(set(names.values())) == len(names):
            return names
    return {file: file for file in files}


def _held_out_part(dataset: Dataset, rows: Sequence[_Row]) -> str:
    """What a fold with these trials held out: a person, a file, or some trials of the only file."""
    if dataset.trials.people is not None:
        return str(rows[0]["participant"])
    if len(dataset.recordings) > 1:
        return file_names([str(recording.path) for recording in dataset.recordings])[rows[0]["file"]]
    return f"trials {rows[0]['trial']} to {rows[-1]['trial']}"


def _trial_row(dataset: Dataset, trial: int, final: Decision) -> _Row:
    """A trial's place in its file, and the decision on it."""
    trials = dataset.trials
    run = trials.runs[trial]
    first_sample = dataset.streams[dataset.modalities[0]][run].timestamps[0]
    return {
        "file": str(dataset.recordings[run].path),
        "trial": int(trial - np.searchsorted(trials.runs, run)) + 1,
        "onset": float(trials.onsets[trial]),
        "seconds": float(trials.onsets[trial] - first_sample),
        "cue": final.cue,
        "label": final.label,
        "correct": final.label == final.cue,
        "probabilities": final.probabilities,
        "modalities": final.modalities,
        "flags": list(final.flags),
    }


def breakdown_of(dataset: Dataset, folds: Sequence[Fold]) -> dict[str, Any]:
    """The keys ``participant``, ``grouping``, ``people``, ``folds`` and ``trials`` of the result of ``evaluate``."""
    whose = attribute({recording.path: participant_of(recording) for recording in dataset.recordings})
    branch_names = [branch.name for branch in folds[0].model.branches]
    decided: dict[int, tuple[_Row, Decision]] = {}
    for number, fold in enumerate(folds, 1):
        for trial, final in zip(fold.test.tolist(), fold.finals, strict=True):
            person = whose[dataset.recordings[dataset.trials.runs[trial]].path].person
            decided[trial] = ({"participant": person, "fold": number} | _trial_row(dataset, trial, final), final)
    in_order = [decided[trial] for trial in sorted(decided)]

    def scores(key: str, value: object) -> _Row:
        """The scores of the trials whose rows have this value."""
        rows, finals = zip(*(pair for pair in in_order if pair[0][key] == value), strict=True)
        fold_numbers = np.array([row["fold"] for row in rows])
        # Only trials of different folds have trained each other's decoders.
        crossed_folds = fold_numbers if np.ptp(fold_numbers) else None
        files = list(dict.fromkeys(row["file"] for row in rows))
        return {"files": files} | summarise(finals, dataset.trials.classes, branch_names, crossed_folds)

    trial_rows = [row for row, _ in in_order]
    people = list(dict.fromkeys(row["participant"] for row in trial_rows))
    fold_rows = []
    for number, fold in enumerate(folds, 1):
        held_out = _held_out_part(dataset, [row for row in trial_rows if row["fold"] == number])
        fold_rows.append({"fold": number, "held_out": held_out, "n_train": len(fold.train)} | scores("fold", number))
    codes = {attribution.code for attribution in whose.values()}
    return {
        "participant": codes.pop() if len(codes) == 1 else None,
        "grouping": how_attributed(list(whose.values())),
        "people": [{"participant": person} | scores("participant", person) for person in people],
        "folds": fold_rows,
        "trials": trial_rows,
    }
