"""Looks in simulated sessions, and what a later assessment of their recordings makes of them."""

import threading
from pathlib import Path
from tomllib import loads

import pytest
from tomli_w import dumps

import bci
from bci.assessment.looks import logged_looks, share_of_alpha
from bci.bedside import runs
from bci.session.cues import Cues
from bci.session.looks import taking
from bci.session.procedure import CALIBRATE
from drivers.files import read_recording
from tests.support.cueing import recorded_markers

pytestmark = pytest.mark.slow
CLASSES = "hand,relax"


def short(**simulation):
    """'bedside-eeg' with briefer trials, in three blocks."""
    settings = loads(bci.init("bedside-eeg")["text"]) | {"simulation": simulation}
    settings["decoder"]["window"] = [3, 4]
    for name, seconds in {"instruction": 1, "command": 4, "pause": 0.6, "break": 2}.items():
        settings["routines"][name]["seconds"] = seconds
    settings["loops"][0]["blocks"] = 3
    settings["ask"]["questions"] = []
    return settings


def assess(settings, folder, **options):
    path = folder / "commands.toml"
    path.write_text(dumps(settings))
    return bci.assess(path, simulate=True, headless=True, out=folder, seed=0, **options)


def looks_in(result):
    looks = logged_looks(read_recording(result["recording"])).looks
    return [(look.kind, look.n_trials, round(look.share, 6)) for look in looks]


@pytest.fixture(scope="module")
def responder(tmp_path_factory):
    return assess(short(skill=8), tmp_path_factory.mktemp("early"))


def test_a_clear_responder_is_spared_the_last_block_and_the_result_says_why(responder):
    assert (responder["verdict"], responder["n_trials"], responder["ended_early"]) == ("detected", 32, True)
    assert looks_in(responder) == [("planned", 32, 0.1)]
    assert [label for label, _ in recorded_markers(responder["recording"])][-3:] == ["stop", "break", "finished"]
    assert sum("ended early, after 32 of 48 trials" in note for note in responder["notes"]) == 1
    assert "ended early, after 32 of 48 trials" in Path(responder["report"]).read_text("utf-8")
    assert responder["model"] and not any("--resume" in note for note in responder["notes"])


def test_commands_that_ended_early_are_not_offered_for_resuming_though_no_decoder_was_trained(tmp_path, monkeypatch):
    monkeypatch.setattr("bci.session.runs._run_steps_in_order", lambda controller: controller.do(CALIBRATE))
    result = assess(short(skill=8), tmp_path)
    assert result["ended_early"] and not result["model"]
    assert not any("--resume" in note for note in result["notes"])


def test_assessing_that_recording_again_keeps_the_level_of_its_look(responder, monkeypatch):
    again = bci.assess(responder["recording"], CLASSES, window=(3, 4), modality="eeg")
    assert (again["p_value"], again["alpha"], again["alpha_share"]) == (responder["p_value"], 0.05, 0.1)
    monkeypatch.setattr("bci.assessment.recordings.share_of_alpha", lambda logs: 1.0)
    fixed = bci.assess(responder["recording"], CLASSES, window=(3, 4), modality="eeg")
    assert again["p_value"] == pytest.approx(10 * fixed["p_value"])


@pytest.mark.parametrize("simulation", [{"hearing": 3}, {"muscle": 3}])
def test_hearing_or_a_muscle_gets_every_command_and_a_verdict_with_the_alpha_that_is_left(simulation, tmp_path):
    result = assess(short(skill=0, **simulation), tmp_path)
    assert (result["n_trials"], result["ended_early"]) == (48, False)
    assert result["alpha_share"] == pytest.approx(0.9)
    assert result["verdict"] != "detected" or result["qualifications"]


def test_a_stop_by_hand_leaves_alpha_for_the_verdict_after_resuming(tmp_path):
    stop = threading.Event()

    def stop_in_second_block(task, done, total):
        if task == "Commands" and done == 25:
            stop.set()

    result = assess(short(skill=0), tmp_path, stop=stop, progress=stop_in_second_block)
    assert looks_in(result) == [("stopped", 24, 0.5)] and result["alpha_share"] == 0.5
    bci.run(resume=result["folder"], simulate=True, headless=True)
    parts = sorted(Path(result["folder"]).glob("recording*.xdf"))
    assert len(parts) == 2 and share_of_alpha([logged_looks(read_recording(part)) for part in parts]) == 0.5


def test_each_assessment_of_new_data_at_the_bedside_spends_alpha_and_a_repeat_does_not(tmp_path, monkeypatch):
    def operate(controller, procedure, is_demo):
        procedure._assess()
        controller.parts.exclude(["Cz"])
        procedure._assess()
        controller.do(CALIBRATE)
        procedure._assess()

    monkeypatch.setattr(runs, "_ask_in_order", operate)
    settings = short(skill=8)
    settings["loops"][0] |= {"trials": 20, "blocks": 2}
    settings["assess"]["end_early_after"] = 20
    monkeypatch.setattr(taking, "ends_commands", lambda result: True)
    result = bci.ask(settings, simulate="yes", headless=True, out=tmp_path, seed=0)
    assert looks_in(result) == [("planned", 20, 0.1), ("final", 20, 0.1), ("final", 60, 0.72)]
    assert any("ended early" in note for note in result["notes"])


def test_the_rest_begins_while_a_look_is_worked_out_and_a_look_that_fails_costs_no_command(tmp_path, monkeypatch):
    rest_has_begun = threading.Event()
    labels = []
    mark = Cues.mark

    def note_marker(self, label, time):
        mark(self, label, time)
        labels.append(label)
        if labels.count("break") == 2:
            rest_has_begun.set()

    def fail_during_rest(*arguments, **options):
        assert rest_has_begun.wait(120) and labels.count("stop") == 32
        raise bci.InputError("The disk is busy.")

    monkeypatch.setattr(Cues, "mark", note_marker)
    monkeypatch.setattr(taking, "assess_recordings", fail_during_rest)
    monkeypatch.setattr(taking, "wait", lambda futures: None)  # as in real time
    result = assess(short(skill=8), tmp_path)
    assert (result["verdict"], result["n_trials"], labels.count("instruction")) == ("detected", 48, 3)
