"""A session's commands without signals: its own order and looks, and the product's test on Gaussian features."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bci.assessment.command_following import assess_days
from bci.assessment.days import Day, View
from bci.assessment.looks import PLANNED, Look, next_share, permutations_for, unspent
from bci.assessment.statements import DETECTED
from bci.config.study import Study
from bci.session.looks.rule import planned_looks
from decoders.stats.permutation_cv import gram_of
from paradigms.plan import Trial, steps_of

ALPHA = 0.05
N_FEATURES = 8
_PERMUTATIONS = 1000
_DRIFT = 0.3  # of each feature from one trial to the next, as a share of its noise


class Commands(NamedTuple):
    """How a session's commands went."""

    is_detected: bool
    n_trials: int
    seconds: float  # from the first command to their end


class ModelPatient:
    """A person whose features drift, and lie ``separation`` standard deviations apart under the two commands."""

    def __init__(self, trials: Sequence[Trial], separation: float, rng: np.random.Generator) -> None:
        numbered = [trial for trial in trials if trial.number]
        self._labels = np.array([trial.values["task"] == "relax" for trial in numbered], int)
        self._blocks = np.cumsum(np.diff([trial.block for trial in numbered], prepend=1) != 0)
        shape = (len(numbered), N_FEATURES)
        self._features = rng.normal(size=shape) + np.cumsum(rng.normal(0, _DRIFT, shape), axis=0)
        self._features[:, 0] += separation * self._labels

    def is_detected(self, n_trials: int, share: float) -> bool:
        """Whether the first ``n_trials`` show command following at this ``share`` of alpha."""
        every = np.arange(n_trials)
        usable = np.ones(n_trials, bool)
        blocks = self._blocks[:n_trials]
        splits = [(np.setdiff1d(every, test), test) for test in np.array_split(every, min(n_trials // 5, 10))]
        views = {"eeg": {(0.0, 1.0): View(gram_of(self._features[:n_trials], usable, blocks), usable)}}
        day = Day(name="model", labels=self._labels[:n_trials], blocks=blocks, splits=splits, views=views)
        result = assess_days([day], permutations_for(share, ALPHA, _PERMUTATIONS), ALPHA, share=share)
        return bool(result["verdict"] == DETECTED)


def _seconds_from_first_command(trials: Sequence[Trial]) -> float:
    first = next(index for index, trial in enumerate(trials) if trial.number)
    return sum(step.seconds for step in steps_of(trials[first:]))


def give_commands(study: Study, attempt: int, separation: float, rng: np.random.Generator, last: float) -> Commands:
    """Give one order of a study's commands, with its looks. The verdict at their end gets ``last`` of what is left."""
    trials = study.draw(attempt)
    patient = ModelPatient(trials, separation, rng)
    taken: list[Look] = []
    for index in planned_looks(trials, study.settings.assess.end_early_after or len(trials)):
        n_trials = sum(bool(trial.number) for trial in trials[: index + 1])
        taken.append(Look(PLANNED, next_share(PLANNED, taken), n_trials, 0.0))
        if patient.is_detected(n_trials, taken[-1].share):
            rest = trials[index + 1].steps[0].seconds  # during which the look is worked out
            return Commands(True, n_trials, _seconds_from_first_command(trials[: index + 1]) + rest)
    n_trials = sum(bool(trial.number) for trial in trials)
    share = last * unspent(taken)
    return Commands(patient.is_detected(n_trials, share), n_trials, _seconds_from_first_command(trials))
