"""Finding a session's files, and a person's sessions."""

from bci.recordings.session_folder import as_filed, codes_under, model_of, recordings_of, sessions_of


def session(folder, code=None):
    folder.mkdir(parents=True)
    (folder / "recording.xdf").touch()
    (folder / "settings.toml").touch()
    if code:
        (folder / "participant.txt").write_text(code)
    return folder


def test_recordings_come_in_the_order_of_their_numbers(tmp_path):
    names = ["recording.xdf", "recording-2.xdf", "recording-10.xdf"]
    for name in [*names, "recording-copy.xdf", "recording-02.xdf", "decoder.1.model"]:
        (tmp_path / name).touch()
    assert [path.name for path in recordings_of(tmp_path)] == names
    assert model_of(tmp_path) is None and recordings_of(tmp_path / "absent") == []


def test_a_persons_sessions_are_found_oldest_first_wherever_they_have_stayed(tmp_path):
    own = [
        session(tmp_path / "P01/2026-01-01/z-20260101-090000"),
        session(tmp_path / "P01/2026-01-01/z-20260101-090000-2"),
        session(tmp_path / "P01/2026-01-01/z-20260101-090000-10"),
        session(tmp_path / "P01/2026-01-01/a-20260101-100000", "P01"),
        session(tmp_path / "m-20260102-080000", "p01"),
        session(tmp_path / "P10/2026-01-03/a-20260103-080000", "P01"),
    ]
    session(tmp_path / "P01/2026-01-04/a-20260104-080000", "P02")
    session(tmp_path / "a-20260105-080000")
    (tmp_path / "P01/2026-01-01/notes").mkdir()
    assert sessions_of(tmp_path, "p01") == own
    assert [code.upper() for code in codes_under(tmp_path)] == ["P01", "P02"]
    assert (as_filed(tmp_path, "p01"), as_filed(tmp_path, "p03")) == ("P01", "p03")
