"""How often repeated looks at the commands detect a person who does not respond."""

from tomllib import loads

import numpy as np

import bci
from bci.assessment.looks import FINAL, STOPPED, Look, next_share
from bci.config.study import Study
from benchmarks.answers.lines import percentage
from tests.support.references.commands import ModelPatient, give_commands

N_SESSIONS = 1000
N_IMPATIENT = 400
# An operator who stops the commands twice to assess them, lets them end, and then gives them all again.
IMPATIENT = ((STOPPED, 28), (STOPPED, 44), (FINAL, 64), (FINAL, 128))


def _impatient(study: Study, attempt: int, rng: np.random.Generator) -> tuple[bool, bool]:
    """Whether any of that operator's assessments detects: with alpha shared among them, and with all of it for each."""
    patient = ModelPatient(study.draw(2 * attempt) + study.draw(2 * attempt + 1), 0.0, rng)
    taken: list[Look] = []
    for kind, n_trials in IMPATIENT:
        taken.append(Look(kind, next_share(kind, taken), n_trials, 0.0))
    unshared = [look for look in taken if patient.is_detected(look.n_trials, 1.0)]
    return any(patient.is_detected(look.n_trials, look.share) for look in unshared), bool(unshared)


def looks() -> None:
    """Test drifting features that ignore the commands, in the orders and at the looks of 'bedside-eeg'."""
    study = Study(loads(bci.init("bedside-eeg")["text"]), 0)
    rng = np.random.default_rng(0)
    given = [give_commands(study, attempt, 0.0, rng, last=1.0) for attempt in range(N_SESSIONS)]
    n_planned = max(commands.n_trials for commands in given)
    print(f"Nobody responds, {N_SESSIONS} sessions:")
    print(f"  detected at any look or at the end {percentage([commands.is_detected for commands in given])}")
    print(f"  ended early                        {percentage([commands.n_trials < n_planned for commands in given])}")
    shared, unshared = zip(*(_impatient(study, attempt, rng) for attempt in range(N_IMPATIENT)), strict=True)
    print(f"An operator who assesses after {', '.join(str(n) for _, n in IMPATIENT)} trials, {N_IMPATIENT} sessions:")
    print(f"  detected at any of them            {percentage(shared)}")
    print(f"  if each had all of alpha           {percentage(unshared)}", flush=True)
