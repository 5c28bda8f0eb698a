"""Files of every released format version, made once from the simulator. They are never made again."""

import hashlib
import json
import os
import subprocess
import sys
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import bci
from bci.config.study import Study
from bci.recordings.log import entries
from decoders.designs import BRANCH_DESIGNS
from decoders.model_file import load_model, model_bytes
from drivers.files import read_recording
from drivers.xdf.layout import DECISIONS, LOG
from paradigms.yes_no.sequential_test import Scorer
from tests.support.builders import FIXTURES, ROOT
from tests.support.references.branch_designs import DESIGNS

RECORDINGS = {  # each with the model that made its decisions
    "format-1.xdf": "format-1.model",
    # These two have jitter, dropouts and a late copy of a cue, under the first and the second rules of time.
    "format-1-uneven.xdf": "format-1.model",
    "format-1-rules-2.xdf": "format-1.model",
    # This model centres itself, learns and stops early, with EOG, phase, motion correction, tCCA and a belt.
    "format-1-model-2.xdf": "format-2.model",
    "format-1-answer.xdf": "format-1-answer.model",
    # This one has two branches on each stream.
    "format-1-model-3.xdf": "format-3.model",
    # This one has a branch that is locked to markers, and one with a classifier of a user's own. It needs DESIGNS.
    "with-designs/format-1-model-3.xdf": "with-designs/format-3.model",
    # Under the third rules, electrodes go flat, noisy and non-finite, a pair goes dark, and one of each is dropped.
    "format-1-rules-3.xdf": "format-4.model",
    # This model starts from the ready-made prior, has a matched filter, and takes phase in both ways.
    "format-1-model-5.xdf": "format-5.model",
}
N_DECISIONS = dict(zip(RECORDINGS, (352, 173, 172, 506, 297, 368, 273, 416, 416), strict=True))


@pytest.fixture(autouse=True)
def designs(monkeypatch):
    for name, design in DESIGNS.items():
        monkeypatch.setitem(BRANCH_DESIGNS, name, design)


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


@pytest.mark.parametrize(("name", "model"), RECORDINGS.items())
def test_a_model_makes_the_decisions_it_made_then(name, model):
    stored = entries(read_recording(FIXTURES / name), DECISIONS)
    again = []
    result = bci.replay(FIXTURES / name, FIXTURES / model, verify=True, on_decision=again.append)
    assert result["n_mismatches"] == 0 and result["largest_difference"] < 1e-9
    assert len(stored) == result["n_decisions"] == N_DECISIONS[name]
    for old, new in zip(stored, again, strict=True):
        assert (old["label"], tuple(old["flags"]), old["final"]) == (new.label, new.flags, new.final)
        assert old["time"] == new.time
        assert new.probabilities == pytest.approx(old["probabilities"], abs=1e-9)


_VERIFY_ALL = """
import json, sys
import bci
from decoders.designs import BRANCH_DESIGNS
from tests.support.references.branch_designs import DESIGNS
BRANCH_DESIGNS.update(DESIGNS)
print(json.dumps([bci.replay(*pair, verify=True)["n_mismatches"] for pair in json.loads(sys.argv[1])]))
"""


@pytest.mark.slow
def test_the_recordings_verify_where_logarithms_are_rounded_otherwise():
    """Without FMA, glibc takes other code for log and exp, as another platform does. Elsewhere this changes nothing."""
    pairs = [[str(FIXTURES / name), str(FIXTURES / model)] for name, model in RECORDINGS.items()]
    environment = os.environ | {"GLIBC_TUNABLES": "glibc.cpu.hwcaps=-FMA,-AVX2"}
    command = [sys.executable, "-c", _VERIFY_ALL, json.dumps(pairs)]
    assert json.loads(subprocess.check_output(command, cwd=ROOT, env=environment)) == [0] * len(pairs)


def with_one_weight_changed(name, factor, folder):
    model = load_model(FIXTURES / name)
    first, *others = model.branches
    coef = first.classifier.coef.copy()
    coef[0, np.abs(coef[0]).argmax()] *= factor
    first = replace(first, classifier=replace(first.classifier, coef=coef))
    (folder / "changed.model").write_bytes(model_bytes(replace(model, branches=(first, *others))))
    return folder / "changed.model"


@pytest.mark.parametrize(("name", "model"), RECORDINGS.items())
def test_one_changed_weight_does_not_verify(name, model, tmp_path, cli):
    result = cli(
        "replay", FIXTURES / name, "--model", with_one_weight_changed(model, 1.01, tmp_path), "--verify", "--json"
    )
    assert result.code == 1 and result.json["n_mismatches"] > 0
    assert result.json["largest_difference"] > 1e-6


def test_a_difference_in_the_last_digits_counts_only_if_exact(tmp_path, cli):
    model = with_one_weight_changed("format-1.model", 1 + 1e-9, tmp_path)
    command = ("replay", FIXTURES / "format-1.xdf", "--model", model, "--json")
    tolerant = cli(*command, "--verify")
    exact = cli(*command, "--verify", "--exact")
    assert (tolerant.code, tolerant.json["n_mismatches"]) == (0, 0)
    assert 0 < tolerant.json["largest_difference"] == exact.json["largest_difference"] < 1e-8
    assert exact.code == 1 and "does not name the build and platform" in exact.err
    assert "--exact is for --verify" in cli(*command, "--exact").err
    assert cli(*command).json["largest_difference"] is None


def test_an_exact_mismatch_says_how_the_recordings_platform_differs(tmp_path, monkeypatch):
    monkeypatch.setattr("bci.offline.verification.this_platform", lambda: {"system": "win32"})
    model = with_one_weight_changed("format-3.model", 1 + 1e-9, tmp_path)
    result = bci.replay(FIXTURES / "format-1-model-3.xdf", model, verify=True, exact=True)
    assert result["n_mismatches"] and "system linux there, win32 here" in " ".join(result["notes"])


@pytest.mark.parametrize("name", ["format-1.model", "format-2.model"])
def test_an_older_model_keeps_its_decisions_when_it_is_written_in_the_newest_format(name, tmp_path):
    old = load_model(FIXTURES / name)
    assert [branch.name for branch in old.branches] == ["eeg", "fnirs"]
    recording = next(recording for recording, model in RECORDINGS.items() if model == name)
    (tmp_path / name).write_bytes(model_bytes(old))
    assert bci.replay(FIXTURES / recording, tmp_path / name, verify=True)["n_mismatches"] == 0


def test_a_format_2_model_of_spatial_patterns_gives_the_probabilities_it_gave_then():
    again = []
    bci.replay(FIXTURES / "format-1-model-2.xdf", FIXTURES / "format-2-csp.model", on_decision=again.append)
    assert [d.probabilities["left"] for d in again if d.final] == pytest.approx([0.103583663, 0.301784798], abs=1e-8)


def test_every_released_recording_is_listed():
    assert {path.relative_to(FIXTURES).as_posix() for path in FIXTURES.rglob("*.xdf")} == set(RECORDINGS)


@pytest.mark.parametrize("name", RECORDINGS)
def test_the_viewer_gets_every_stored_decision(name, monkeypatch):
    shown = []
    monkeypatch.setattr("bci.api.replay.require_display", lambda: None)
    monkeypatch.setattr("bci.api.replay.show", lambda recording, streams, decisions, *_: shown.extend(decisions))
    result = bci.replay(FIXTURES / name, view=True)
    stored = entries(read_recording(FIXTURES / name), DECISIONS)
    assert result["n_decisions"] == len(stored) > 0
    assert [(d.time, d.label, list(d.flags)) for d in shown] == [(d["time"], d["label"], d["flags"]) for d in stored]


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("name", RECORDINGS)
def test_the_commands_that_need_many_trials_read_every_released_recording_and_say_what_it_lacks(name, cli, tmp_path):
    recording = FIXTURES / name
    marker = "window" if "answer" in name else "left"
    if "model" in name or "rules-3" in name:
        marker = "right"
    classes = ("--classes", f"{marker}=task", "--rest-after", 4)
    assert "Too few trials" in cli("train", recording, *classes, "-o", tmp_path / "new.model").err
    assert "Too few trials" in cli("evaluate", recording, *classes).err
    assert cli("assess", recording, *classes, "--json").json["verdict"] == "insufficient data"
    analysed = cli("analyze", "erd", recording, "--classes", marker)
    assert analysed.code == 0 or "trials" in analysed.err
    assert "trigger" in cli("align", recording, FIXTURES / "format-1-uneven.xdf").err
