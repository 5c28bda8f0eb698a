"""What a session gives the people beside the patient: the verdict, notes, and prompts to hear."""

import tomllib
from pathlib import Path

import pytest
import tomli_w

import bci
from bci.assessment.statements import MUSCLE, qualification
from bci.bedside.history.entries import Assessed, Note, read_history
from bci.bedside.room.chart import verdict_of
from bci.session import runs
from bci.ui.commands import AddNote, HearPrompt, StartStep, Stop


def test_a_verdict_keeps_its_qualifications_and_its_day():
    detected = {"verdict": "detected", "p_value": 0.003, "qualifications": [qualification(MUSCLE, "It is on the rim.")]}
    verdict = verdict_of(detected)
    assert verdict.headline == "Command following: detected (p = 0.003), but muscle could explain it"
    assert verdict.is_qualified and verdict.detail.startswith("It is on the rim.")
    assert "on 2026-03-02" in verdict_of(detected | {"carried_from": "a-session", "day": "2026-03-02"}).headline
    assert "no evidence of unawareness" in verdict_of({"verdict": "insufficient data", "p_value": None}).headline


@pytest.mark.slow
def test_an_operator_of_bci_assess_sees_the_verdict_that_is_returned(tmp_path, monkeypatch):
    statuses = []
    played = []
    turns = [
        [AddNote(crs_r="9"), HearPrompt(("Squeeze.",))],
        [StartStep("calibrate")],
        [StartStep("train")],
        [Stop()],
    ]
    idle = []

    def operate(controller):
        def take_turn():
            if turns and statuses and statuses[-1].person.can_choose:
                idle.append(statuses[-1])
                for command in turns.pop(0):
                    controller.command(command)

        assert [prompt.text for prompt in controller.procedure.room.prompts].count("Squeeze.") == 1
        controller.parts.observers.show = statuses.append
        controller.parts.observers.has_operator = True
        controller.parts.runtime.watchers.append(take_turn)
        controller.serve()

    monkeypatch.setattr(runs, "_run_steps_in_order", operate)
    monkeypatch.setattr("bci.bedside.room.listening.play_beforehand", lambda parts, sound: played.append(sound.text))
    settings = tomllib.loads(bci.init("bedside-eeg")["text"]) | {"simulation": {"skill": 8}}
    (tmp_path / "s.toml").write_text(tomli_w.dumps(settings))
    result = bci.assess(tmp_path / "s.toml", simulate=True, headless=True, participant="P01", out=tmp_path, seed=0)

    start, heard, assessed, trained = idle
    assert "not been assessed" in start.chart.verdict.headline and "CRS-R: 9" in heard.chart.notes[0]
    assert played == ["Squeeze."] and heard.suggested == "check"
    assert assessed.chart.verdict.headline == trained.chart.verdict.headline == verdict_of(result).headline
    assert result["verdict"] == "detected" and "ended early" in assessed.chart.verdict.origin
    assert all(Path(page).is_file() for page in trained.chart.pages.values())
    assert [page.name for page in Path(result["folder"]).glob("*.html")] == ["assessment.html"]
    history = read_history(Path(result["folder"]))
    assert history.problem is None and [note.crs_r for note in history.of_kind(Note)] == [9]
    assert [entry.p_value for entry in history.of_kind(Assessed)] == [result["p_value"]]
