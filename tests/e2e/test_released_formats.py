"""Files of every released format version, made once from the simulator. They are never made again."""

import hashlib
import tomllib

import pytest

import bci
from bci.config.study import Study
from bci.recordings.log import entries
from drivers.files import read_recording
from drivers.xdf.layout import DECISIONS, LOG
from paradigms.yes_no.sequential_test import Scorer
from tests.support.builders import FIXTURES


def test_a_format_1_recording_opens_whole():
    recording = read_recording(FIXTURES / "format-1.xdf")
    digests = [
        hashlib.sha256(s.samples.tobytes() + s.timestamps.tobytes()).hexdigest()[:16] for s in recording.streams[:2]
    ]
    assert digests == ["8d743ac616339f65", "b236ce6405e058df"]
    assert recording.streams[2].samples[:, 0].tolist() == ["calibration", "fixation", "left", "rest"]
    assert [channel.distance for channel in recording.streams[1].info.channels] == [30, 30, 8, 8] * 2
    model = hashlib.sha256((FIXTURES / "format-1.model").read_bytes()).hexdigest()
    assert entries(recording, LOG)[1]["model_sha256"] == model
    assert recording.notes == []


def test_a_format_1_answer_is_worked_out_as_it_was_then():
    recording, model = FIXTURES / "format-1-answer.xdf", FIXTURES / "format-1-answer.model"
    (stored,) = (event for event in entries(read_recording(recording), LOG) if event["event"] == "asking")
    finals = []
    again = bci.replay(recording, model, verify=True, on_decision=lambda d: d.final and finals.append(d))
    assert [(a["question"], a["answer"], a["n_windows"]) for a in again["answers"]] == [("Warm?", "no", 5)]
    scorer = Scorer()
    scores = [scorer(decision.probabilities["hand"]) for decision in finals]
    assert scores == pytest.approx([window["score"] for window in stored["windows"]], abs=1e-9)


def test_a_format_1_session_file_means_what_it_meant():
    """It holds every component, as a session saved it."""
    stored, study = tomllib.loads((FIXTURES / "format-1.toml").read_text("utf-8")), Study(FIXTURES / "format-1.toml")

    def kept(old, new):
        if isinstance(old, dict):
            return all(kept(value, new[key]) for key, value in old.items() if key != "folder")
        return len(old) == len(new) and all(map(kept, old, new)) if isinstance(old, list) else old == new

    assert kept(stored, study.as_data()) and study.classes == ("left", "right", "rest")
    assert [trial.values.get("hand") for trial in study.trials if trial.number] == ["left", "right"] * 5 + [None] * 2


@pytest.mark.parametrize(
    ("name", "model", "count"),
    [
        ("format-1.xdf", "format-1.model", 352),
        ("format-1-uneven.xdf", "format-1.model", 173),
        ("format-1-rules-2.xdf", "format-1.model", 172),
        ("format-1-model-2.xdf", "format-2.model", 506),
    ],
)
def test_a_model_makes_the_decisions_it_made_then(name, model, count):
    """The middle two have jitter, dropouts and a late copy of a cue, under the first and the second rules of time.

    The last model centres itself, learns and stops early, with EOG, phase, motion correction, tCCA and a belt.
    """
    stored, again = entries(read_recording(FIXTURES / name), DECISIONS), []
    bci.replay(FIXTURES / name, FIXTURES / model, verify=True, on_decision=again.append)
    assert len(stored) == count
    for old, new in zip(stored, again, strict=True):
        assert (old["label"], old["flags"], old["final"], old["time"]) == (
            new.label,
            list(new.flags),
            new.final,
            new.time,
        )
        assert new.probabilities == pytest.approx(old["probabilities"], abs=1e-9)  # log and exp vary by platform


def test_a_format_2_model_of_spatial_patterns_gives_the_probabilities_it_gave_then():
    again = []
    bci.replay(FIXTURES / "format-1-model-2.xdf", FIXTURES / "format-2-csp.model", on_decision=again.append)
    assert [d.probabilities["left"] for d in again if d.final] == pytest.approx([0.103583663, 0.301784798], abs=1e-8)


RECORDINGS = {
    "format-1.xdf": "format-1.model",
    "format-1-uneven.xdf": "format-1.model",
    "format-1-rules-2.xdf": "format-1.model",
    "format-1-model-2.xdf": "format-2.model",
    "format-1-answer.xdf": "format-1-answer.model",
}


def test_every_released_recording_is_listed():
    assert {path.name for path in FIXTURES.glob("*.xdf")} == set(RECORDINGS)


@pytest.mark.parametrize("name", RECORDINGS)
def test_the_viewer_gets_every_stored_decision(name, monkeypatch):
    shown = []
    monkeypatch.setattr("bci.api.replay.require_display", lambda: None)
    monkeypatch.setattr("bci.api.replay.show", lambda recording, streams, decisions, *_: shown.extend(decisions))
    result = bci.replay(FIXTURES / name, view=True)
    stored = entries(read_recording(FIXTURES / name), DECISIONS)
    assert result["n_decisions"] == len(stored) > 0
    assert [(d.time, d.label, list(d.flags)) for d in shown] == [(d["time"], d["label"], d["flags"]) for d in stored]


@pytest.mark.parametrize(("name", "model"), RECORDINGS.items())
def test_every_reading_command_opens_every_released_recording(name, model, cli, tmp_path):
    recording, model = FIXTURES / name, FIXTURES / model
    commands = [
        ("info", recording),
        ("replay", recording, "--model", model, "--decisions", tmp_path / "decisions.csv"),
        ("replay", recording, "--model", model, "--verify"),
        ("export", recording, "-o", tmp_path / "run.edf"),
        ("export", recording, "-o", tmp_path / "run_raw.fif", "--modality", "eeg"),
        ("export", recording, "-o", tmp_path / "bids", "--to", "bids"),
        ("record", "--source", f"file:{recording}", "--speed", 100, "-o", tmp_path / "copy.xdf"),
        ("decode", "--source", f"file:{recording}", "--speed", 100, "--model", model),
        ("stream", recording, "--speed", 100, "--no-wait"),
        ("monitor", "--source", f"file:{recording}", "--headless", "--duration", 0.2),
    ]
    if "fnirs" in [info.kind for info in read_recording(recording).infos]:
        commands.append(("export", recording, "-o", tmp_path / "run.snirf"))
    for command in commands:
        result = cli(*command, "--json")
        assert result.code == 0, (command, result.err)
    assert bci.to_raw(recording, modality="eeg").n_times > 0


@pytest.mark.parametrize("name", RECORDINGS)
def test_the_commands_that_need_many_trials_read_every_released_recording_and_say_what_it_lacks(name, cli, tmp_path):
    recording = FIXTURES / name
    marker = {"format-1-answer.xdf": "window", "format-1-model-2.xdf": "right"}.get(name, "left")
    classes = ("--classes", f"{marker}=task", "--rest-after", 4)
    assert "Too few trials" in cli("train", recording, *classes, "-o", tmp_path / "new.model").err
    assert "Too few trials" in cli("evaluate", recording, *classes).err
    assert cli("assess", recording, *classes, "--json").json["verdict"] == "insufficient data"
    analysed = cli("analyze", "erd", recording, "--classes", marker)
    assert analysed.code == 0 or "trials" in analysed.err
    assert "trigger" in cli("align", recording, FIXTURES / "format-1-uneven.xdf").err
