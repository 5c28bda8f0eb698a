"""Train in a session whose file names a model: what is kept of that model, and whose trials are never mixed in."""

import shutil
from pathlib import Path

import pytest

import bci
from bci.recordings.log import log_events
from decoders.model_file import load_model
from drivers.files import read_outline
from tests.bci.session.start.conftest import notes_of, opened, short
from tests.support.cueing import simulated

pytestmark = pytest.mark.slow


def with_model(path, session=1, **decoder):
    settings = short(simulation={"skill": 8, "session": session})
    settings["decoder"] |= {"model": str(path), **decoder}
    return settings


def retrained(settings, out, participant=None, **options):
    """The result of Calibrate and Train, and the new model's training record."""
    with opened(settings, out, participant, **options) as (controller, session):
        controller.do("calibrate")
        controller.do("train")
    return session.result, load_model(Path(session.result["model"])).training


def test_train_keeps_the_first_day_through_the_recordings_beside_its_model_day_after_day(uncoded):
    second, training = retrained(with_model(uncoded.model), uncoded.out)
    assert training["n_trials"] == 28 + 12 and second["earlier_sessions"] == [str(uncoded.folder)]
    third, training = retrained(with_model(second["model"], session=2), uncoded.out)
    assert training["n_trials"] == 28 + 12 + 12
    assert third["earlier_sessions"] == [str(uncoded.folder), str(Path(second["model"]).parent)]
    shutil.rmtree(uncoded.folder)
    assert "has only 30% of the trials" in notes_of(retrained(with_model(second["model"], session=3), uncoded.out)[0])


def test_a_model_beside_other_recordings_than_its_own_becomes_the_prior(uncoded, tmp_path):
    stranger = Path(simulated(short(simulation={"seed": 5}), tmp_path)["folder"])
    moved = shutil.copy(uncoded.model, stranger / "first.model")
    result, training = retrained(with_model(moved), tmp_path)
    assert (training["n_trials"], training["prior"]) == (12, load_model(moved).sha256)
    assert "'first.model' is kept as the prior" in notes_of(result) and result["earlier_sessions"] == []


def test_a_model_that_cannot_be_kept_is_never_dropped_silently(uncoded, tmp_path):
    csp = bci.train(
        uncoded.recording, "left,right", tmp_path / "csp.model", window="1:2", modality="eeg", decoder="csp"
    )
    result, training = retrained(with_model(csp["model"]), tmp_path)
    assert (training["n_trials"], training["prior"]) == (12, None)
    assert "The new model has nothing of 'csp.model'" in notes_of(result)
    at_the_bedside, training = retrained(with_model(uncoded.model), tmp_path, continues=False)
    assert training["n_trials"] == 12 and "has nothing of it" in notes_of(at_the_bedside)


def test_a_persons_own_model_and_earlier_days_count_once(first):
    result, training = retrained(with_model(first.model), first.out, "P01")
    assert (training["n_trials"], training["prior"], result["earlier_sessions"]) == (40, None, [str(first.folder)])


@pytest.mark.parametrize("code", ["P02", None])
def test_the_trials_of_another_persons_model_are_not_taken_for_this_persons(code, first):
    result, training = retrained(with_model(first.model), first.out, code, borrow_model=True)
    assert (training["n_trials"], training["participant"], result["earlier_sessions"]) == (12, code, [])
    assert not training.get("n_earlier_trials") and "The model is P01's" in notes_of(result)


def test_a_typed_code_withholds_another_persons_model_until_it_is_borrowed(first):
    with opened(with_model(first.model), first.out) as (controller, session):
        start = controller.parts.start
        controller.parts.files.participant.set("P03")
        start.borrow()
        controller.parts.files.participant.set("P02")
        assert (start.withheld, start.model) == ("P01", None) and not controller.procedure.feedback.is_available()
        start.borrow()
        assert start.withheld is None and start.model_path == first.model
        controller.do("feedback")
    result = session.result
    borrowed = log_events(read_outline(result["recording"]), "borrowed")
    assert [(event["owner"], event["participant"]) for event in borrowed] == [("P01", "P03"), ("P01", "P02")]
    verified = bci.replay(result["recording"], result["model"], verify=True)
    assert (verified["n_mismatches"], verified["n_trials"], result["n_trials"]) == (0, 4, 4)


@pytest.mark.parametrize("key", ["model", "prior"])
def test_training_has_nothing_of_a_model_or_prior_that_is_withheld(key, first):
    settings = short()
    settings["decoder"][key] = str(first.model)
    with opened(settings, first.out) as (controller, session):
        controller.parts.files.participant.set("P02")
        controller.do("calibrate")
        controller.do("train")
    training = load_model(Path(session.result["model"])).training
    assert (training["n_trials"], training["prior"]) == (12, None) and "not borrowed" in notes_of(session.result)


def test_adapt_takes_effect_on_a_given_model_both_ways_and_the_recording_verifies(uncoded, tmp_path):
    path = uncoded.model
    for adapt, learns, recentres in (("labels", True, True), ("none", False, False)):
        before = path.read_bytes()
        result = simulated(with_model(path, adapt=adapt), tmp_path, calibration_trials=0)
        assert path.read_bytes() == before
        path = Path(result["model"])
        (branch,) = load_model(path).branches
        assert (bool(branch.learning), bool(branch.front.memory)) == (learns, recentres)
        verified = bci.replay(result["recording"], path, verify=True, exact=True)
        assert verified["n_mismatches"] == 0 and "not the model" not in notes_of(verified)
