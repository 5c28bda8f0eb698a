"""How ``bci analyze`` finds recordings and sorts them into people."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bci
from bci.analysis.options import ANALYSES
from bci.analysis.people import people_of
from bci.analysis.request import Request
from bci.analysis.usable import usable_recordings
from drivers.xdf.writer import write_recording
from tests.support.builders import Page, rows
from tests.support.planted import streams_of, tapping

ERD = Request("erd", {"classes": "go"})


@pytest.fixture(scope="module")
def streams():
    return streams_of(tapping(np.random.default_rng(0), 5, 5))


@pytest.fixture(scope="module")
def brief(streams):
    return [rows(stream, stream.timestamps < 12) for stream in streams]


def recorded(path, streams, code):
    write_recording(path, streams, [{"event": "participant", "participant": code}] if code else [])
    return path


def session(out, streams, code, day, name="recording.xdf"):
    folder = out / code / f"2026-03-0{day}" if code else out
    return recorded(folder / f"imagery-2026030{day}-101500" / name, streams, code)


@pytest.mark.parametrize("analysis", ANALYSES)
def test_one_person_s_sessions_are_one_person_in_every_analysis(analysis, brief, tmp_path):
    paths = [session(tmp_path, brief, "P01", day) for day in (1, 2, 3)]
    people = people_of(paths, Request(analysis, {}), None, [])
    assert people.runs == {"P01": [(path,) for path in paths]} and people.doubts == []
    assert people.grouping == "3 recordings of 1 person (P01), grouped by the participant's code in the recording."


def test_sessions_without_a_code_are_one_person_until_the_caller_says_otherwise(brief, tmp_path):
    paths = [session(tmp_path / "out", brief, None, day) for day in (1, 2, 3)]
    notes = []
    assert list(people_of(paths, ERD, None, notes).runs) == ["out"]
    assert "have no participant's code" in notes[1] and "people" in notes[2] and "folders" in notes[2]
    assert list(people_of(paths, ERD, "folders", []).runs) == [path.parent.name for path in paths]
    assert list(people_of(paths[:1], ERD, None, []).runs) == [paths[0].parent.name]


def test_a_grouping_that_is_asked_for_counts_with_a_note_where_the_codes_disagree(brief, tmp_path):
    paths = [recorded(tmp_path / f"{number}.xdf", brief, code) for number, code in enumerate(["P01", "p01", "P02"])]
    assert people_of(paths, ERD, None, []).codes == {"P01": ["P01"], "P02": ["P02"]}
    by_file = people_of(paths, ERD, "files", [])
    assert len(by_file.runs) == 3 and by_file.doubts[0].startswith("P01 counts as 2 people.")
    by_folder = people_of(paths, ERD, "folders", [])
    assert len(by_folder.runs) == 1 and by_folder.doubts[0].startswith("P01, P02 count as one person.")


def test_two_files_of_a_run_share_a_code_and_cannot_have_two(brief, tmp_path):
    eeg, fnirs, cues = brief
    uncoded = recorded(tmp_path / "eeg" / "a.xdf", [eeg, cues], None)
    coded = recorded(tmp_path / "fnirs" / "a.xdf", [fnirs, cues], "P01")
    assert people_of([uncoded, coded], Request("lag", {}), None, []).runs == {"P01": [(uncoded, coded)]}
    other = recorded(tmp_path / "b.xdf", [eeg, cues], "P02")
    with pytest.raises(bci.InputError, match="another person's"):
        people_of([other, coded], Request("lag", {}), None, [])


@pytest.mark.slow
def test_what_a_study_holds_that_cannot_count_is_left_out_unless_it_is_named(streams, tmp_path):
    eeg, fnirs, cues = streams
    whole = session(tmp_path, streams, "P01", 1, "recording-2.xdf")
    killed = session(tmp_path, [rows(eeg, eeg.timestamps < 2), cues], "P01", 1)
    session(tmp_path, [fnirs, cues], "P01", 2)
    session(tmp_path, [eeg, fnirs], "P02", 1)
    notes = []
    assert usable_recordings([tmp_path], ERD, notes) == [whole]
    assert [note.split(":")[0] for note in notes] == [
        "Left out, with under 10 s of signal",
        "Left out, with no EEG",
        "Left out, with no trial of these classes",
    ]
    assert usable_recordings([killed, whole], ERD, []) == [killed, whole]
    assert usable_recordings([tmp_path / "P01"], Request("lag", {}), []) == [whole]


def test_a_rehearsal_is_not_analysed_with_a_person_s_real_sessions(brief, tmp_path):
    rehearsed = [replace(brief[0], info=replace(brief[0].info, name="sim-eeg")), *brief[1:]]
    rehearsals = [session(tmp_path, rehearsed, "P01", day) for day in (1, 2)]
    assert usable_recordings([tmp_path], Request("lag", {}), []) == rehearsals
    real = session(tmp_path, brief, "P01", 3)
    notes = []
    assert usable_recordings([tmp_path], Request("lag", {}), notes) == [real]
    assert notes[0].startswith("Left out, with only simulated signals")


@pytest.mark.slow
def test_a_study_s_folder_is_analysed_by_participant_and_every_output_says_so(streams, tmp_path, cli, monkeypatch):
    monkeypatch.setattr("bci.reports.analyses.page._MAX_CLEANING_FIGURES", 0)
    for code, day in (("P01", 1), ("P01", 2), ("P02", 1)):
        session(tmp_path / "study", streams[1:], code, day)
    result = bci.analyze("glm", tmp_path / "study", fit="ols", report=tmp_path / "r.html")
    assert result["n_trials"] == {"P01": {"go": 10}, "P02": {"go": 5}}
    assert result["participants"] == {"P01": ["P01"], "P02": ["P02"]}
    assert result["grouping"].startswith("3 recordings of 2 people (P01, P02), grouped by the participant's code")
    assert result["grouping"] in result["notes"] and result["grouping"] in Page(tmp_path / "r.html").text
    assert [Path(row["file"]).parts[0] for row in result["removed"][:2]] == [
        "imagery-20260301-101500",
        "imagery-20260302-101500",
    ]
    printed = cli("analyze", "glm", tmp_path / "study" / "P01", "--fit", "ols")
    assert printed.out.startswith("2 recordings of 1 person (P01), grouped by") and "grouped" not in printed.err
