"""Left against right imagery with a prior from the other people, on a whole cap and on four electrodes."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import bci
from bci.common import no_progress
from bci.evaluation.cross_validation import run_folds, scores_of
from bci.training.loading import load_dataset, settings_and_prior
from benchmarks.accuracy.baselines import Scores
from benchmarks.accuracy.showing import mean_scores, score_and_show
from benchmarks.common import CLASSES, people, runs

BEDSIDE_ELECTRODES = "FC3,FC4,CP3,CP4"  # Rupawala's
N_FEW_PER_CLASS = 5


def _with_few_trials(person: Path, prior: str | None, **options: Any) -> dict[str, float]:
    """Train on a run's first trials of each class, and test on the other two runs; the mean over the three runs."""
    settings, start = settings_and_prior(options, prior)
    dataset = load_dataset(runs(person), CLASSES, settings, None, None, (), (), None, no_progress, start)
    trials = dataset.trials
    splits = []
    for run in np.unique(trials.runs):
        by_class = [np.flatnonzero((trials.runs == run) & (trials.labels == label)) for label in (0, 1)]
        train = np.sort(np.concatenate([members[:N_FEW_PER_CLASS] for members in by_class]))
        splits.append((train, np.flatnonzero(trials.runs != run)))
    return mean_scores([scores_of(dataset, [fold]) for fold in run_folds(dataset, splits, [], lambda: None)])


def score_with(person: Path, model: str) -> Scores:
    """A person's scores with and without the prior ``model``."""
    files = runs(person)
    scores: Scores = {}
    for cap, channels in (("Whole cap", None), ("Four electrodes", BEDSIDE_ELECTRODES)):
        scores |= {
            f"{cap}, no prior": bci.evaluate(files, CLASSES, channels=channels),
            f"{cap}, prior": bci.evaluate(files, CLASSES, channels=channels, prior=model),
            f"{cap}, 10 trials, no prior": _with_few_trials(person, None, channels=channels),
            f"{cap}, 10 trials, prior": _with_few_trials(person, model, channels=channels),
            f"{cap}, prior without labels": bci.evaluate(
                files, CLASSES, channels=channels, prior=model, unlabelled=True
            ),
        }
    scores["The others' model as it is, run by run"] = mean_scores([bci.replay(file, model) for file in files])
    return scores


def _score_with_the_others(person: Path) -> Scores:
    others = [file for other in people() if other != person for file in runs(other)]
    with tempfile.TemporaryDirectory() as folder:
        return score_with(person, bci.train(others, CLASSES, Path(folder) / "others.model", population=True)["model"])


def prior() -> None:
    """Score each person with a prior that was trained on all the others, as the ready-made one is."""
    score_and_show(_score_with_the_others, people())
