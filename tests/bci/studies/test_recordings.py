"""``bci study`` on recordings that are no sessions, with planted responses."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import bci
from bci.studies import finding
from bci.studies.finding import Found, people_of
from drivers.core.recording import Stream
from drivers.core.stream import Channel
from tests.support.builders import Page, planted, write_xdf


def write(path, streams):
    path.parent.mkdir(parents=True, exist_ok=True)
    write_xdf(path, streams)


@pytest.fixture(scope="module")
def five(tmp_path_factory):
    """Five people who respond. The first also has a dead electrode and a muscle, a simulated day and another task."""
    folder = tmp_path_factory.mktemp("five")
    for person in range(2, 6):
        write(folder / f"S{person}" / "day1" / "task-hand.xdf", planted(16, 3, seed=person))
    eeg, cues = planted(32, 4, seed=1)
    eeg.samples[:, 3] = 0
    channels = (*eeg.info.channels, Channel(name="EMG", type="emg"))
    with_emg = Stream(replace(eeg.info, channels=channels), eeg.samples[:, [0, 1, 2, 3, 0]], eeg.timestamps)
    write(folder / "S1" / "day1" / "task-hand.xdf", [with_emg, cues])
    eeg, cues = planted(16, 3, seed=6)
    write(folder / "S1" / "day2" / "task-hand.xdf", [replace(eeg, info=replace(eeg.info, name="sim-eeg")), cues])
    write(folder / "S1" / "day2" / "task-foot.xdf", planted(16, 3, seed=7))
    steps = []
    result = bci.study(folder, "a,b", report=folder / "study.html", progress=lambda *step: steps.append(step))
    assert ("Scoring sessions", 3, 7) in steps
    groups = {(group["paradigm"], group["simulated"]): group for group in result["groups"]}
    first = next(day for day in result["people"][0]["days"] if day["n_trials"] == 32)
    return SimpleNamespace(result=result, groups=groups, first=first, page=Page(folder / "study.html"))


@pytest.mark.slow
def test_paradigms_and_simulated_sessions_are_never_pooled(five):
    assert [person["participant"] for person in five.result["people"]] == ["S1", "S2", "S3", "S4", "S5"]
    counts = {key: group["n_sessions"] for key, group in five.groups.items()}
    assert counts == {("foot", False): 1, ("hand", False): 5, ("hand", True): 1}
    assert "hand (simulated)" in five.page.text and "by their folder" in five.page.text


@pytest.mark.slow
def test_the_group_test_finds_the_planted_seconds(five):
    over_time = five.groups["hand", False]["over_time"]
    best = over_time["clusters"][0]
    assert best["p_value"] == 1 / 32 and best["start"] <= 1 and best["end"] == 3.5
    before_cue = np.array(over_time["seconds"]) == 0
    assert np.array(over_time["auc"]["eeg"]["mean"], float)[before_cue] < 0.75
    assert over_time["text"] in five.page.text


@pytest.mark.slow
def test_a_session_has_its_faults_its_muscle_and_its_learning_curve(five):
    assert five.first["quality"] == {"eeg": {"n_sites": 4, "n_good": 3, "faults": {"E3": "flat"}}}
    text = five.first["emg"]["text"]
    assert "alone predicts" in text and text in five.page.text and any(text in note for note in five.result["notes"])
    assert [point["n_train"] for point in five.first["by_training_trials"]][-1] == 20


@pytest.mark.slow
def test_the_command_prints_a_row_for_each_session(tmp_path, cli):
    write(tmp_path / "S1" / "run.xdf", planted(14, 3))
    write(tmp_path / "S2" / "run.xdf", planted(14, 3, classes="xy"))
    printed = cli("study", tmp_path, "--classes", "a,b")
    rows = [line.split() for line in printed.out.splitlines()]
    assert printed.code == 0 and rows[2][0] == "S1" and rows[2][3:6] == ["14", "100%", "1.00"]
    assert "Not scored: S2/run.xdf. There is no marker 'a'" in printed.out


@pytest.mark.parametrize(
    ("homes", "expected"),
    [
        (["A/monday", "A/tuesday", "B/monday"], ["A", "A", "B"]),
        (["all/A", "all/B/eeg"], ["A", "B"]),
        (["day1/A", "day2/A", "day1/B"], ["A", "A", "B"]),
        (["day1", "2026-01-02"], ["study", "study"]),
        (["x/sub-1/ses-1", "x/sub-1/ses-2", "x/sub-2"], ["sub-1", "sub-1", "sub-2"]),
    ],
)
def test_a_persons_subfolders_are_not_people(homes, expected):
    root = Path("study").absolute()
    sessions = [Found(place=root / home, home=root / home, recordings=[root / home / "run.edf"]) for home in homes]
    assert [attribution.person for attribution in people_of(root, sessions)] == expected


def test_bad_input_is_explained(tmp_path, monkeypatch):
    with pytest.raises(bci.InputError, match="not a folder"):
        bci.study(tmp_path / "absent")
    with pytest.raises(bci.InputError, match="no session or recording"):
        bci.study(tmp_path)
    (tmp_path / "run.xdf").write_bytes(b"XDF:")
    with pytest.raises(bci.InputError, match="Name the markers"):
        bci.study(tmp_path)
    with pytest.raises(bci.InputError, match="their own windows"):
        bci.study(tmp_path, window=(1, 2))
    monkeypatch.setattr(finding, "MAX_RECORDINGS", 0)
    with pytest.raises(bci.InputError, match="the limit is 0"):
        bci.study(tmp_path, "a,b")
