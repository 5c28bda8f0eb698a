"""Decoder windows that are at odds with a session's trials."""

import logging
from tomllib import loads

import pytest

import bci
from bci.config.imagery import motor_imagery
from bci.config.study import Study
from bci.config.windows import window_warnings
from bci.presets import PARADIGMS
from decoders.designs import BRANCH_DESIGNS
from tests.support.cueing import bedside, brisk, running, simulated
from tests.support.references.branch_designs import DESIGNS

BOTH = ("eeg", "fnirs")


def imagery(seconds=10, **decoder):
    settings = motor_imagery(12, 2)
    settings["decoder"] |= decoder
    settings["routines"]["imagery"]["seconds"] = seconds
    return settings


@pytest.mark.parametrize("name", PARADIGMS)
def test_every_preset_fits_its_windows(name):
    study = Study(loads(bci.init(name)["text"]), 0)
    modality = study.settings.decoder.modality
    assert window_warnings(study, [modality] if modality else BOTH) == []


@pytest.mark.parametrize(
    ("decoder", "words"),
    [
        ({"window": [0.5, 12]}, "takes in the routine 'rest'. Choose a decoder.window that ends by 10 s"),
        ({"window": [0.5, 19]}, "the trial may be over after 18 s"),
        ({"window": [0.5, 19]}, "the outcome may be over after 18 s"),
        ({"window": [0.5, 25]}, "ends 25 s after the cue, but the next cue may come after 20 s"),
        ({"fnirs_window": [4, 21]}, "a decoder.fnirs_window that ends by 18 s, or lengthen the routine 'imagery'"),
        ({"seconds": 0.8}, "the feedback is over after 0.8 s, so it never moves"),
        ({"rest_after": 12}, "decoder.fnirs_window ends 22 s after the cue in a trial of rest"),
    ],
)
def test_a_window_that_does_not_fit_is_named_with_its_remedy_whatever_the_seed(decoder, words):
    warnings = [window_warnings(Study(imagery(**decoder), seed), BOTH) for seed in range(3)]
    assert words in " ".join(warnings[0]) and warnings[0] == warnings[1] == warnings[2]


def test_a_window_may_fill_the_task_and_the_haemoglobin_may_lag_behind_it():
    assert window_warnings(Study(imagery(window=[0, 10], fnirs_window=[5, 15]), 0), BOTH) == []


def test_the_window_of_a_signal_that_is_not_decoded_does_not_matter():
    assert window_warnings(Study(imagery(fnirs_window=[4, 30]), 0), ["eeg"]) == []


def test_a_loaded_model_is_judged_by_its_own_windows(hybrid):
    too_long, ignored = window_warnings(Study(imagery(2, window=[0.5, 2], model=str(hybrid.path)), 0), ["eeg"])
    assert too_long.startswith("The EEG window of decoder.model ends 3.5 s after the cue")
    assert "Train a model with a window that ends by 2 s" in too_long
    assert ignored.startswith("decoder.window ends at 2 s, but decoder.model keeps")


def test_locked_epochs_may_overlap_but_cannot_move_a_bar(monkeypatch):
    monkeypatch.setitem(BRANCH_DESIGNS, "bins", DESIGNS["bins"])
    settings = brisk(decoder={"classes": "left,right", "name": "bins"})
    settings["routines"]["imagery"] |= {"seconds": 0.3, "components": []}
    assert window_warnings(Study(settings, 0), ["eeg"]) == []
    (warning,) = window_warnings(Study(imagery(name="bins"), 0), ["eeg"])
    assert "stands still from 0.55 s to 10 s" in warning


def test_a_question_whose_task_stops_before_the_window_ends_is_reported():
    (warning,) = window_warnings(Study(bedside(seconds=2), 0), ["eeg"])
    assert "ends 2.5 s after the word, but ask.seconds stops the task after 2 s" in warning


@pytest.mark.slow
def test_a_rehearsal_reports_it(tmp_path):
    result = simulated(brisk(14, 2, decoder={"classes": "left,right", "window": [0, 2], "modality": "eeg"}), tmp_path)
    assert any(note.startswith("decoder.window ends 2 s after the cue") for note in result["notes"])


def test_a_rehearsal_that_cannot_train_reports_it_too(tmp_path):
    settings = brisk(14, 2, decoder={"classes": "left,right", "window": [0, 60], "modality": "eeg"})
    with running(settings, tmp_path) as (controller, _), pytest.raises(bci.InputError, match="ends 60 s after the cue"):
        controller.do("train")


@pytest.mark.slow
def test_a_real_session_warns_before_its_first_cue(tmp_path, caplog):
    settings = imagery(window=[0.5, 12]) | {"signals": {"sources": ["sim"]}}
    with (
        caplog.at_level(logging.WARNING, "bci"),
        running(settings, tmp_path, virtual=False, simulate=False, view="terminal"),
    ):
        assert "decoder.window ends 12 s after the cue" in caplog.text
