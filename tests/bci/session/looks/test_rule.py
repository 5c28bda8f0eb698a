"""When looks are taken, what ends the commands, and how often that happens by chance."""

from tomllib import loads

import numpy as np
import pytest
from scipy.stats import binomtest

import bci
from bci.assessment import statements
from bci.config.study import Study
from bci.session.looks.rule import ends_commands, planned_looks
from tests.support.references.commands import give_commands


def study_of(name="bedside-eeg", **loop):
    settings = loads(bci.init(name)["text"])
    settings["loops"][0] |= loop
    return Study(settings, 0)


@pytest.mark.parametrize(
    ("name", "loop", "least", "expected"),
    [
        ("bedside-eeg", {}, 32, [32, 48]),
        ("bedside-eeg", {}, 33, [48]),
        ("bedside-eeg", {}, 64, []),
        ("bedside-eeg", {"blocks": 1, "trials": 60}, 20, []),
        ("bedside-eeg", {"blocks": 11, "trials": 10}, 20, [20, 50, 80]),
        ("bedside", {}, 32, [32]),
        ("bedside-arithmetic", {}, 32, [32, 44]),
    ],
)
def test_looks_follow_whole_blocks_once_there_are_enough_trials(name, loop, least, expected):
    trials = study_of(name, **loop).trials
    counts = np.cumsum([bool(trial.number) for trial in trials])
    assert counts[planned_looks(trials, least)].tolist() == expected


@pytest.mark.parametrize("kind", ["HEARING", "UNKNOWN_PROMPTS", "FIRST_SECOND", "MUSCLE", "EYES"])
def test_a_detection_that_something_else_could_explain_does_not_end_the_commands(kind):
    doubt = statements.qualification(getattr(statements, kind), "")
    assert not ends_commands({"verdict": "detected", "qualifications": [doubt]})


def test_only_a_detection_ends_them_also_where_muscle_cannot_be_checked():
    unchecked = statements.qualification(statements.MUSCLE_UNCHECKED, "")
    assert ends_commands({"verdict": "detected", "qualifications": [unchecked]})
    assert not ends_commands({"verdict": "not detected", "qualifications": []})


@pytest.mark.slow
def test_drift_is_detected_within_alpha_over_all_looks_and_a_clear_response_at_the_first():
    study = study_of()
    rng = np.random.default_rng(0)
    n_false = sum(give_commands(study, attempt, 0.0, rng, last=1.0).is_detected for attempt in range(60))
    assert binomtest(n_false, 60, 0.05, alternative="greater").pvalue > 0.02
    assert give_commands(study, 0, 6.0, rng, last=1.0)[:2] == (True, 32)
