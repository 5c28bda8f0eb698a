import pytest

from bci import InputError
from bci.recordings.finding import recordings_below

DAY = "P01/2026-03-02/imagery-20260302-101500"


def found_among(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    return [path.relative_to(folder).as_posix() for path in recordings_below(folder)]


def test_a_study_s_recordings_are_found_in_the_order_in_which_they_were_made(tmp_path):
    names = [f"{DAY}/recording{end}.xdf" for end in ("", "-2", "-10")] + ["old-20250101-090000/recording.xdf"]
    assert found_among(tmp_path, [*names, f"{DAY}/trials.csv", ".trash/a/run.xdf"]) == names


def test_below_a_folder_with_recordings_only_filed_sessions_count(tmp_path):
    names = ["demo.xdf", f"{DAY}/recording.xdf"]
    assert found_among(tmp_path, [*names, "rejected/run.xdf"]) == names


def test_a_bids_dataset_stands_for_its_subjects_alone(tmp_path):
    run = "sub-01/ses-1/eeg/sub-01_ses-1_eeg.vhdr"
    assert found_among(tmp_path, [run, "dataset_description.json", "sourcedata/a.xdf"]) == [run]


def test_a_nirx_folder_is_one_recording(tmp_path):
    assert found_among(tmp_path, ["a/run1/x.wl1", "a/run1/x.hdr"]) == ["a/run1"]
    assert recordings_below(tmp_path / "a" / "run1") == [tmp_path / "a" / "run1"]


def test_too_many_folders_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("bci.recordings.finding.MAX_FOLDERS", 3)
    with pytest.raises(InputError, match="over 3 folders"):
        found_among(tmp_path, [f"{DAY}/recording.xdf"])
