"""A participant's code and day in exports."""

import csv
import json
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import h5py
import mne
import pytest

import bci
from drivers.export.bids_participants import label_of
from drivers.files import read_recording
from drivers.xdf.writer import write_recording
from tests.support import FIXTURES
from tests.support.builders import rows

DAY_1 = "2026-03-02T23:30:00-08:00"
DAY_2 = "2026-03-04T09:00:00+01:00"


@pytest.fixture(scope="module")
def streams():
    eeg, fnirs, *_ = read_recording(FIXTURES / "format-1.xdf").streams
    return [rows(stream, stream.timestamps < eeg.timestamps[0] + 2) for stream in (eeg, fnirs)]


@pytest.fixture
def recorded(streams, tmp_path):
    def record(code, started=DAY_1, name=None, streams=streams):
        path = tmp_path / (name or f"{len(list(tmp_path.glob('*.xdf')))}.xdf")
        path.parent.mkdir(parents=True, exist_ok=True)
        log = [{"event": "participant", "participant": code}] if code else []
        write_recording(path, streams, log, datetime.fromisoformat(started))
        return path

    return record


@pytest.fixture
def dataset(tmp_path):
    return tmp_path / "dataset"


def added(recording, dataset, **labels):
    """The start of the exported EEG's name, and the notes."""
    result = bci.export(recording, dataset, to="bids", task="t", **labels)
    return Path(result["files"][0]).name.removesuffix("_eeg.vhdr"), " ".join(result["notes"])


def participants_in(dataset):
    with (dataset / "participants.tsv").open(encoding="utf-8", newline="") as file:
        return [tuple(row) for row in csv.reader(file, delimiter="\t")]


@pytest.mark.parametrize(
    ("code", "label"),
    [("P01", "P01"), ("P-0_1", "P01"), ("sub-07", "07"), ("sub-", "sub"), ("Éa1", "Ea1"), ("Ж7", "u4167")],
)
def test_a_code_gives_a_label_of_letters_and_digits(code, label):
    assert label_of(code) == label


@pytest.mark.slow
def test_days_are_sessions_and_a_day_s_recordings_are_its_runs(recorded, dataset):
    import mne_bids

    made = [recorded("P01"), recorded("p01"), recorded("P01", DAY_2), recorded("P02")]
    assert [added(recording, dataset)[0] for recording in made] == [
        "sub-P01_ses-20260302_task-t_run-01",
        "sub-P01_ses-20260302_task-t_run-02",
        "sub-P01_ses-20260304_task-t_run-01",
        "sub-P02_ses-20260302_task-t_run-01",
    ]
    assert participants_in(dataset) == [("participant_id",), ("sub-P01",), ("sub-P02",)]
    assert mne_bids.get_entity_vals(dataset, "session") == ["20260302", "20260304"]


@pytest.mark.slow
@pytest.mark.parametrize("codes", [("P01", "P-01", "sub-P01"), ("P_01", "P01", "P-01")])
def test_codes_that_give_one_label_stay_different_subjects(codes, recorded, dataset):
    subjects = ["sub-P01", "sub-P01x2", "sub-P01x3"]
    first = [added(recorded(code), dataset, modality="eeg") for code in codes]
    again = [added(recorded(code, DAY_2), dataset, modality="eeg") for code in reversed(codes)]
    assert [name.split("_")[0] for name, _ in first + again] == subjects + subjects[::-1]
    assert f"so {codes[1]} is sub-P01x2" in first[1][1]
    listed = ["n/a" if subject == f"sub-{code}" else code for subject, code in zip(subjects, codes, strict=True)]
    assert participants_in(dataset) == [("participant_id", "participant_code"), *zip(subjects, listed, strict=True)]


@pytest.mark.slow
def test_a_table_of_participants_keeps_what_it_has(recorded, dataset):
    assert added(recorded(None), dataset)[0] == "sub-01_task-t_run-01"
    (dataset / "participants.tsv").write_bytes(b"participant_id\tage\r\nsub-01\t41\r\nsub-02\r\n")
    (dataset / "participants.json").write_text('{"age": {"Units": "years"}}')
    added(recorded("Ж7"), dataset)
    assert (dataset / "participants.tsv").read_bytes().decode() == (
        "participant_id\tage\tparticipant_code\r\nsub-01\t41\tn/a\r\nsub-02\tn/a\tn/a\r\nsub-u4167\tn/a\tЖ7\r\n"
    )
    assert list(json.loads((dataset / "participants.json").read_text())) == ["age", "participant_code"]


@pytest.mark.slow
def test_given_labels_count_with_a_note_and_a_code_counts_before_the_path(recorded, dataset):
    name, notes = added(recorded("P01"), dataset, subject="07", session="pre")
    assert name == "sub-07_ses-pre_task-t_run-01" and "is P01's, and is exported as the subject '07'" in notes
    assert "sub-07 is P01, and this recording is P02's" in added(recorded("P02"), dataset, subject="07")[1]
    name, notes = added(recorded("P03", name="sub-9_ses-post.xdf"), dataset)
    assert name == "sub-P03_ses-post_task-t_run-01" and "The path says sub-9" in notes
    filed = recorded("a_run-5", name="a_run-5/2026-03-02/session/recording.xdf")
    assert added(filed, dataset)[0] == "sub-arun5_ses-20260302_task-t_run-01"


@pytest.mark.slow
def test_another_probe_on_the_same_day_gets_a_further_session(recorded, streams, dataset):
    eeg, fnirs = streams
    wider = tuple(replace(channel, distance=channel.distance + 5) for channel in fnirs.info.channels)
    other = [eeg, replace(fnirs, info=replace(fnirs.info, channels=wider))]
    made = [recorded("P01"), recorded("P01", streams=other), recorded("P01", streams=other)]
    assert [added(recording, dataset)[0] for recording in made] == [
        "sub-P01_ses-20260302_task-t_run-01",
        "sub-P01_ses-20260302b_task-t_run-01",
        "sub-P01_ses-20260302b_task-t_run-02",
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("code", "in_files"), [("P-01", "P-01"), ("Ж7", "\\u04167")])
def test_the_other_formats_have_the_code_in_their_own_fields(code, in_files, recorded, tmp_path):
    recording = recorded(code)
    assert bci.to_raw(recording).info["subject_info"]["his_id"] == code
    for name in ("a.edf", "a_raw.fif"):
        assert bci.export(recording, tmp_path / name)["participant"] == code
        assert mne.io.read_raw(tmp_path / name, verbose="error").info["subject_info"]["his_id"] == in_files
    bci.export(recording, tmp_path / "a.snirf")
    with h5py.File(tmp_path / "a.snirf") as file:
        assert file["nirs/metaDataTags/SubjectID"][()].decode() == in_files


def test_codes_that_are_too_long_for_edf_stay_different(recorded, tmp_path):
    fields = set()
    for last in "12":
        bci.export(recorded("患" * 31 + last), tmp_path / f"{last}.edf")
        fields.add((tmp_path / f"{last}.edf").read_bytes()[8:88])
    assert len(fields) == 2 and all(field.endswith(b" X X X") for field in fields)
