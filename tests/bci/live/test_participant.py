"""A participant's code in ``record``, ``decode``, ``replay``, ``align`` and ``info``."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

import bci
from bci.recordings.log import log_events
from decoders.model_file import load_model, model_bytes
from drivers.files import read_recording
from drivers.xdf.writer import write_recording
from tests.support import FIXTURES
from tests.support.builders import eeg_stream, marker_stream

SOURCE = f"file:{FIXTURES / 'format-1.xdf'}"
BRIEF = {"speed": 100, "duration": 3}


@pytest.fixture
def model_of_p01(tmp_path):
    model = load_model(FIXTURES / "format-1.model")
    path = tmp_path / "p01.model"
    path.write_bytes(model_bytes(replace(model, training=model.training | {"participant": "P01"})))
    return path


def device_file(path, code, started=None):
    onsets = 1 + np.random.default_rng(0).uniform(0.5, 1.5, 12).cumsum()
    streams = [eeg_stream(np.zeros((2560, 2))), marker_stream([str(number) for number in range(12)], onsets)]
    write_recording(path, streams, [{"event": "participant", "participant": code}] if code else [], started)
    return path


@pytest.mark.slow
def test_a_recording_has_its_code_and_its_date_and_a_copy_keeps_the_code(tmp_path, cli):
    before = datetime.now().astimezone().replace(microsecond=0)
    options = ("--speed", 100, "--duration", 3, "--participant", " P-01", "--json")
    assert cli("record", "--source", SOURCE, "-o", tmp_path / "a.xdf", *options).json["participant"] == "P-01"
    described = bci.info(tmp_path / "a.xdf")
    assert before <= datetime.fromisoformat(described["started"]) <= datetime.now().astimezone()
    assert f"Participant: P-01\nStarted: {described['started']}" in cli("info", tmp_path / "a.xdf").out

    bci.record(f"file:{tmp_path / 'a.xdf'}", tmp_path / "copy.xdf", **BRIEF)
    assert bci.info(tmp_path / "copy.xdf")["participant"] == "P-01"
    renamed = bci.record(f"file:{tmp_path / 'a.xdf'}", tmp_path / "other.xdf", participant="P02", **BRIEF)
    assert bci.info(tmp_path / "other.xdf")["participant"] == "P02"
    assert any("has the code P-01, and is taken as P02's" in note for note in renamed["notes"])


def test_a_name_or_another_person_s_model_is_refused_before_anything_is_recorded(tmp_path, model_of_p01, cli):
    recording = tmp_path / "a.xdf"
    named = cli("record", "--source", SOURCE, "-o", recording, "--participant", "Jane Doe")
    assert named.code == 2 and "never a name" in named.err
    other = cli("decode", "--source", SOURCE, "--model", model_of_p01, "--record", recording, "--participant", "P02")
    assert other.code == 2 and "--borrow-model" in other.err
    assert not recording.exists()


@pytest.mark.slow
def test_a_borrowed_model_is_logged_and_its_recording_verifies(tmp_path, model_of_p01):
    path = tmp_path / "a.xdf"
    live = bci.decode(model_of_p01, SOURCE, record=path, participant="P02", borrow_model=True, **BRIEF)
    borrowed = {"owner": "P01", "participant": "P02", "model_sha256": load_model(model_of_p01).sha256}
    (event,) = log_events(read_recording(path), "borrowed")
    assert event.items() >= borrowed.items()
    replayed = bci.replay(path, model_of_p01, verify=True)
    assert replayed["n_mismatches"] == 0 and replayed["n_decisions"] > 0
    for result in (live, replayed):
        assert (result["participant"], result["borrowed"]) == ("P02", borrowed)
        assert "The model is P01's, and is used for P02." in result["notes"]


@pytest.mark.slow
def test_a_person_s_own_model_needs_no_borrowing(tmp_path, model_of_p01):
    live = bci.decode(model_of_p01, SOURCE, record=tmp_path / "a.xdf", participant="p01", **BRIEF)
    assert live["borrowed"] is None and not log_events(read_recording(tmp_path / "a.xdf"), "borrowed")


def test_aligning_keeps_the_code_and_the_date_and_merges_no_two_people(tmp_path):
    started = datetime.fromisoformat("2024-03-05T09:00:00+01:00")
    files = [device_file(tmp_path / "eeg.xdf", None, started), device_file(tmp_path / "nirs.xdf", "P01")]
    assert bci.align(files, tmp_path / "both.xdf")["participant"] == "P01"
    described = bci.info(tmp_path / "both.xdf")
    assert (described["participant"], described["started"]) == ("P01", started.isoformat())
    with pytest.raises(bci.InputError, match=r"is P01's and .* is P02's"):
        bci.align([files[1], device_file(tmp_path / "other.xdf", "P02")], tmp_path / "two.xdf")
    assert not (tmp_path / "two.xdf").exists()


def test_only_a_part_of_a_resumed_session_verifies_without_decisions(tmp_path):
    first = device_file(tmp_path / "recording.xdf", "P01")
    with pytest.raises(bci.InputError, match="no decisions to verify"):
        bci.replay(first, FIXTURES / "format-1.model", verify=True)
    device_file(tmp_path / "recording-2.xdf", "P01")
    result = bci.replay(first, FIXTURES / "format-1.model", verify=True)
    assert (result["n_decisions"], result["n_mismatches"]) == (0, 0) and "No decoder ran" in result["notes"][-1]
