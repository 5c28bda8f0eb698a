"""``bci evaluate``."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bci.cues import SAME_CUE_SECONDS
from bci.dataset import Dataset
from bci.decision import Decision
from bci.engine import Engine
from bci.errors import InputError
from bci.jobs.common import Paths, Progress, Result, counter, job, make_settings, no_progress, one_thread
from bci.jobs.loading import load_dataset
from bci.offline import play
from bci.scoring import summarise
from decoders.model import Model
from decoders.training import LEAST_PER_CLASS

N_BLOCKS = 6

Split = tuple[np.ndarray, np.ndarray]  # trials to train on, and to test


def make_splits(dataset: Dataset) -> list[Split]:
    """One fold per file; or blocks in time order, smaller ones if that leaves too little to train on."""
    trials = dataset.trials
    everything = np.arange(len(trials.labels))
    if len(dataset.recordings) > 1:
        choices = [[everything[trials.runs == run] for run in np.unique(trials.runs)]]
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


def _outcomes(dataset: Dataset, model: Model, test: np.ndarray) -> list[Decision]:
    """The engine's final decision on each test trial, from running it over the trial's whole file."""
    trials = dataset.trials
    run = int(trials.runs[test[0]])
    recording = dataset.recordings[run]
    finals = [d for d in play(Engine(model, recording.infos, dataset.inputs[run]), recording.streams) if d.final]
    return [
        next(d for d in finals if d.cue == trials.classes[label] and abs(d.onset - onset) < SAME_CUE_SECONDS)
        for onset, label in zip(trials.onsets[test], trials.labels[test], strict=True)
    ]


def cross_validate(dataset: Dataset, splits: list[Split], advance: Callable[[], None]) -> Result:
    finals, notes = [], dataset.notes.copy()
    for train, test in splits:
        finals += _outcomes(dataset, dataset.fit(train, notes, advance), test)
        advance()
    folds = np.repeat(np.arange(len(splits)), [len(test) for _, test in splits])
    scores = summarise(finals, dataset.trials.classes, dataset.modalities, folds)
    return scores | {
        "n_folds": len(splits),
        "chance": 1 / len(dataset.trials.classes),
        "notes": [*dict.fromkeys(notes)],
    }


@job
def evaluate(
    files: Paths,
    classes: str | Mapping[str, str],
    *,
    window: tuple[float, float] | None = None,
    fnirs_window: tuple[float, float] | None = None,
    rest_after: float | None = None,
    modality: str | None = None,
    streams: str | Sequence[str] = (),
    montage: Paths = (),
    unit: str | None = None,
    dpf: Mapping[float, float] | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Cross-validate by file, or by blocks of trials in a single file. The arguments are those of ``train``."""
    settings = make_settings(window, fnirs_window, dpf)
    with one_thread():
        dataset = load_dataset(files, classes, settings, rest_after, modality, streams, montage, unit, progress)
        splits = make_splits(dataset)
        return cross_validate(dataset, splits, counter(progress, "Evaluating", len(splits) * (dataset.n_fit_steps + 1)))
