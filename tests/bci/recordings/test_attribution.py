import pytest

from bci.recordings.attribution import attribute, doubts_of, how_attributed


def session(number):
    return f"imagery-20260302-10150{number}/recording.xdf"


@pytest.fixture
def attributed(tmp_path):
    def attribute_files(codes):
        for name in codes:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).touch()
        return attribute({tmp_path / name: code for name, code in codes.items()})

    return attribute_files


def test_a_code_counts_before_any_label_or_folder_and_in_any_letter_case(attributed):
    found = attributed({"sub-7/a.xdf": "P01", "sub-7/b.xdf": "P02", "other/c.xdf": "p01"})
    assert list(found.values()) == [("P01", "code"), ("P02", "code"), ("P01", "code")]
    assert doubts_of(found) == []


@pytest.mark.parametrize(
    "name",
    ["P01/2026-03-02/a/nirs.snirf", "P01/2026-03-03/run.edf", f"P01/{session(1)}", "x/sub-P01_eeg.edf", "p01/a.edf"],
)
def test_a_recording_without_a_code_gets_the_one_that_it_is_filed_with(attributed, name):
    found = attributed({"P01/2026-03-02/a/recording.xdf": "P01", "P02/b.xdf": "P02", name: None})
    assert list(found.values())[-1] == ("P01", "filed")
    assert how_attributed(list(found.values())).endswith(
        "in the recording (2) and by the code that they are filed with (1)"
    )


def test_a_session_s_folder_can_name_the_code_that_its_recording_lacks(attributed, tmp_path):
    codes = {session(1): None, session(2): None}
    attributed(codes)
    (tmp_path / session(1)).with_name("participant.txt").write_text("P07\n")
    assert list(attributed(codes).values()) == [("P07", "filed"), (tmp_path.name, "sessions")]


def test_a_label_on_the_whole_study_s_folder_does_not_part_a_session_s_files(attributed):
    first, second = (f"sub-study/{session(number)}" for number in (1, 2))
    found = attributed({first: "P01", second: "P02", second.replace("recording.xdf", "nirs.snirf"): None})
    assert list(found.values())[-1] == ("P02", "filed")


def test_among_several_codes_a_recording_without_one_gets_none(attributed):
    found = attributed({"all/a.xdf": "P01", "all/b.xdf": "P02", "all/c.edf": None})
    assert list(found.values())[-1] == ("all", "folder")
    assert "no participant's code in 'all'" in doubts_of(found)[0]


def test_sessions_without_a_code_are_not_several_people_and_that_is_said(attributed):
    found = attributed({f"out/{session(number)}": None for number in range(3)})
    assert set(found.values()) == {("out", "sessions")}
    (doubt,) = doubts_of(found)
    assert "3 sessions in 'out' have no participant's code" in doubt


def test_sessions_that_were_sorted_into_folders_by_hand_go_by_those_with_a_note(attributed):
    found = attributed({f"ann/{session(1)}": None, f"bob/2026-03-02/{session(2)}": None})
    assert [attribution.person for attribution in found.values()] == ["ann", "bob"]
    assert "no participant's code in 'ann', 'bob'" in doubts_of(found)[0]


def test_other_files_go_by_label_and_then_by_folder(attributed, tmp_path):
    found = attributed(dict.fromkeys(["a/sub-1_x.edf", "b/sub-1_y.edf", "a/recording.xdf", "b/z.edf"]))
    assert list(found.values()) == [("sub-1", "label"), ("sub-1", "label"), ("a", "folder"), ("b", "folder")]
    found = attributed(dict.fromkeys(["a/eeg/x.edf", "b/eeg/x.edf"]))
    assert [attribution.person for attribution in found.values()] == [str(tmp_path / name / "eeg") for name in "ab"]
