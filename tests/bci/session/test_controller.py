"""The controller's side of the console, without a window: the participant, the model, and the next step."""

from pathlib import Path

import pytest

from bci.recordings.participants import participant_of
from bci.ui.commands import SetParticipant, StartStep, Stop
from drivers.files import read_recording
from tests.support.cueing import brisk, running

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
            [SetParticipant("Jane Doe")],
            [SetParticipant("P1"), SetParticipant("P01"), StartStep("calibrate"), SetParticipant("P02")],
            [StartStep("train")],
        )
    assert (start.model, start.suggested, start.person.is_fixed) == ("Model: none.", "check", False)
    assert refused == start and "never a name" in caplog.text and "Jane" not in caplog.text
    assert (calibrated.person.code, calibrated.person.is_fixed, calibrated.suggested) == ("P01", True, "train")
    assert ", 12 trials" in trained.model and trained.model.endswith("decoder.model")
    folder = Path(session.result["recording"]).parent
    assert folder.parents[1] == tmp_path / "P01" and any(text.endswith(str(folder)) for text in said)


def test_a_code_that_is_entered_just_before_stop_counts(tmp_path):
    with running(brisk(), tmp_path) as (controller, session):
        operate(controller, [SetParticipant("P01"), Stop()])
    assert participant_of(read_recording(session.result["recording"])) == "P01"
