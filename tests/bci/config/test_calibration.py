"""Another number of calibration trials than the file's."""

import tomllib
from collections import Counter

import pytest

import bci
from bci.config.study import Study
from tests.support.cueing import brisk


def counts(study):
    return Counter(trial.loop for trial in study.trials if trial.number)


def test_the_classes_stay_balanced_and_the_saved_settings_have_the_number():
    study = Study(brisk(40), 0, n_calibration=10)
    assert Counter(trial.values["hand"] for trial in study.trials if not trial.feedback) == {"left": 5, "right": 5}
    assert Study(tomllib.loads(study.as_toml())).trials == study.trials and counts(study)["feedback"] == 4


@pytest.mark.parametrize(("n_trials", "by_block"), [(40, [20, 20]), (20, [20]), (47, [47]), (144, [24] * 6)])
def test_a_loop_keeps_blocks_of_about_their_length_where_it_can(n_trials, by_block):
    settings = brisk(24)
    settings["loops"][0]["blocks"] = 4
    study = Study(settings, 0, n_calibration=n_trials)
    assert list(Counter(trial.block for trial in study.trials if not trial.feedback).values()) == by_block


def test_loops_share_the_trials_and_one_without_cues_is_kept():
    settings = brisk(20)
    settings["routines"]["still"] = {"seconds": 5, "marker": "still"}
    calibration, feedback = settings["loops"]
    baseline = {"name": "baseline", "routines": ["still"]}
    settings["loops"] = [baseline, calibration | {"name": "practice", "trials": 10}, calibration, feedback]
    shared = {"baseline": 1, "practice": 4, "calibration": 8, "feedback": 4}
    assert counts(Study(settings, 0, n_calibration=12)) == shared
    none = Study(settings, 0, n_calibration=0, may_continue=True)
    assert counts(none) == {"baseline": 1, "feedback": 4} and not none.notes


@pytest.mark.parametrize(
    ("loops", "n_trials", "cause"),
    [
        (slice(2), -1, "from 0 to"),
        (slice(2), 10**9, "from 0 to"),
        (slice(2), 4, "no earlier session"),
        (slice(1), 0, "nothing to do"),
        (slice(1, 2), 10, "there is none"),
    ],
)
def test_a_number_that_cannot_be_had_is_refused(loops, n_trials, cause):
    settings = brisk()
    with pytest.raises(bci.InputError, match=cause):
        Study(settings | {"loops": settings["loops"][loops]}, 0, n_calibration=n_trials)
