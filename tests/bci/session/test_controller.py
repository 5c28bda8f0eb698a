"""The controller's side of the console, without a window: the participant, the model, and the next step."""

import shutil
from pathlib import Path

import pytest

import bci
from bci.recordings.log import log_events
from bci.recordings.participants import participant_of
from bci.ui.commands import BorrowModel, Cancel, SetParticipant, StartStep, Stop, UseEarlierDays
from drivers.files import read_recording
from tests.support.cueing import brisk, running, simulated

pytestmark = pytest.mark.slow


def operate(controller, *turns):
    """Give each turn's commands once the session is idle, and then stop. Returns the status before each, and after."""
    turns = [*turns, [Stop()]]
    statuses = []
    seen = []

    def take_turn():
        if turns and statuses[-1].person.can_choose:
            seen.append(statuses[-1])
            for command in turns.pop(0):
                controller.command(command)

    controller.parts.observers.has_operator = True
    controller.parts.observers.show = statuses.append
    controller.parts.runtime.watchers.append(take_turn)
    controller.serve()
    return seen


def test_a_code_from_the_console_files_the_session_and_names_its_model(tmp_path, caplog):
    said = []
    with running(brisk(), tmp_path) as (controller, session):
        controller.parts.observers.say = said.append
        start, refused, calibrated, trained = operate(
            controller,
            [SetParticipant("Jane Doe"), StartStep("calibrate")],
            [SetParticipant("P1"), SetParticipant("P01"), StartStep("calibrate"), SetParticipant("P02")],
            [StartStep("train")],
        )
    assert (start.model, start.suggested, start.person.is_fixed) == ("Model: none.", "check", False)
    assert refused == start and "never a name" in caplog.text and "Jane" not in caplog.text
    assert (calibrated.person.code, calibrated.person.is_fixed, calibrated.suggested) == ("P01", True, "train")
    assert trained.model.startswith("Model: P01's, 12 trials on 1 day") and trained.model.endswith("decoder.model")
    folder = Path(session.result["recording"]).parent
    assert folder.parents[1] == tmp_path / "P01" and any(text.endswith(str(folder)) for text in said)


def test_a_prior_is_named_and_a_code_just_before_stop_counts(tmp_path):
    settings = brisk(decoder={"classes": ["left", "right"], "modality": "eeg", "prior": "imagery"})
    with running(settings, tmp_path) as (controller, session):
        [start] = operate(controller, [SetParticipant("P01"), Stop()])
    assert start.model == "Model: none. Training will start from the ready-made prior."
    assert participant_of(read_recording(session.result["recording"])) == "P01"


@pytest.fixture(scope="module")
def first_day(tmp_path_factory):
    """The result of a whole session of P01's."""
    return simulated(brisk(), tmp_path_factory.mktemp("study"), participant="P01")


def test_earlier_days_are_offered_and_can_be_declined(first_day, tmp_path):
    shutil.copytree(Path(first_day["folder"]).parents[1], tmp_path / "P01")
    with running(brisk(), tmp_path) as (controller, session):

        def end_early():
            if controller.parts.trial_log.n_completed == 4:
                controller.command(Cancel())

        controller.parts.runtime.watchers.append(end_early)
        _, offered, declined, calibrated, trained, afresh = operate(
            controller,
            [SetParticipant("p01"), StartStep("check")],
            [UseEarlierDays(False), StartStep("feedback")],  # which has no model by then
            [UseEarlierDays(True), StartStep("calibrate")],
            [StartStep("train")],
            [UseEarlierDays(False)],
        )
    assert (offered.person.code, offered.person.earlier_days) == ("P01", "1 earlier session (16 trials)")
    assert offered.person.uses_earlier_days and offered.suggested == "feedback"
    assert offered.model.endswith(str(Path(Path(first_day["folder"]).name, "decoder.model")))
    assert (declined.model, declined.suggested, declined.hits) == ("Model: none.", "calibrate", ())
    assert (calibrated.suggested, trained.suggested, afresh.suggested) == ("train", "feedback", "train")
    assert trained.model.startswith("Model: P01's, 20 trials") and afresh.model == "Model: none."
    assert not any("stopped early" in note for note in session.result["notes"])


def test_another_persons_model_waits_until_it_is_borrowed(first_day, tmp_path):
    settings = brisk()
    settings["decoder"]["model"] = first_day["model"]
    with running(settings, tmp_path) as (controller, session):
        unnamed, withheld, borrowed = operate(
            controller, [SetParticipant("P02"), StartStep("feedback")], [BorrowModel()]
        )
    assert unnamed.model.startswith("Model: P01's") and not unnamed.is_model_anothers
    assert withheld.person.can_borrow and "feedback" not in withheld.enabled and withheld.hits == ()
    assert "a model of P01's" in withheld.model and withheld.model.endswith("Model: none.")
    assert borrowed.model.startswith("Model: borrowed from P01") and borrowed.is_model_anothers
    assert "feedback" in borrowed.enabled and not borrowed.person.can_borrow
    [event] = log_events(read_recording(session.result["recording"]), "borrowed")
    assert (event["owner"], event["participant"]) == ("P01", "P02")


def test_a_resumed_session_shows_what_is_kept_and_what_is_next(tmp_path, monkeypatch):
    with running(brisk(), tmp_path) as (controller, session):

        def stop_halfway():
            if controller.parts.trial_log.n_completed >= 6:
                controller.command(Stop())

        controller.parts.runtime.watchers.append(stop_halfway)
        controller.do("calibrate")
    n_kept = session.result["n_completed"]
    seen = []
    turns = ([StartStep("check")], [StartStep("calibrate")])
    monkeypatch.setattr("bci.session.runs._run_steps_in_order", lambda resumed: seen.extend(operate(resumed, *turns)))
    bci.run(resume=Path(session.result["recording"]).parent, simulate=True, headless=True)
    opened, checked, calibrated = seen
    assert 6 <= opened.person.n_kept == n_kept < 12
    assert opened.activity == checked.activity == f"Ready. Calibration: {n_kept} of 12 trials done"
    assert (checked.progress, checked.suggested) == (n_kept / 12, "calibrate")
    assert (calibrated.activity, calibrated.progress, calibrated.suggested) == ("Ready", None, "train")
