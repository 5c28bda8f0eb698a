"""``bci study`` on the folders that simulated sessions leave."""

import shutil
from types import SimpleNamespace

import pytest

import bci
from tests.support.builders import Page

pytestmark = pytest.mark.slow

SESSION = {
    "name": "short <b>",
    "decoder": {"classes": ["left", "right"], "window": [0.5, 2.5], "fnirs_window": [2, 3], "name": "csp"},
    "simulation": {"skill": 4},
    "routines": {"task": {"seconds": 3, "marker": "{hand}"}, "rest": {"seconds": 2.5, "marker": "rest"}},
    "loops": [
        {"name": name, "routines": ["rest", "task"], "conditions": {"hand": ["left", "right"]}} | changes
        for name, changes in (("calibration", {"trials": 14}), ("feedback", {"trials": 4, "feedback": True}))
    ],
}
SCORES = ("n_trials", "accuracy", "auc", "p_value", "modalities")


def run(out, session=SESSION, seed=0, **options):
    return bci.run(session, simulate=True, headless=True, out=out, seed=seed, **options)


def files_under(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """Three runs of one unedited session by two people, and the study of them after their folder was moved."""
    home = tmp_path_factory.mktemp("study")
    runs = [run(home / "made", seed=day, participant=code) for day, code in enumerate(("P2", "P10", "P2"))]
    folder = (home / "made").rename(home / "moved")
    (folder / "P2").rename(folder / "misnamed")
    before = files_under(folder)
    result = bci.study(folder, report=home / "study.html")
    assert files_under(folder) == before
    return SimpleNamespace(folder=folder, runs=runs, result=result, page=Page(home / "study.html"))


def test_sessions_go_by_the_code_in_their_recordings(small):
    people = small.result["people"]
    assert [(person["participant"], len(person["days"])) for person in people] == [("P2", 2), ("P10", 1)]
    assert [day["session"] for day in people[0]["days"]] == [1, 2]
    assert "code in the recording" in small.result["grouping"]


def test_feedback_is_what_the_session_reported(small):
    days = small.result["people"][0]["days"]
    for day, reported in zip(days, small.runs[::2], strict=True):
        assert day["feedback"]["n_trials"] == 4
        assert {key: day["feedback"][key] for key in SCORES} == {key: reported[key] for key in SCORES}


def test_a_later_days_score_is_that_of_evaluating_it_alone(small):
    day = small.result["people"][0]["days"][1]
    alone = bci.evaluate(day["recordings"], "left,right", window=(0.5, 2.5), fnirs_window=(2, 3), decoder="csp")
    assert {key: day[key] for key in SCORES} == {key: alone[key] for key in SCORES}


def test_the_report_has_every_part_and_needs_no_other_file(small):
    page = small.page
    assert len(page.links) >= 3 and all(link.startswith("data:") for link in page.links)
    parts = ("simulated", "short <b>", "Learning over", "AUC over time", "against the fusion", "Signal quality")
    assert all(words in page.text for words in (*parts, "no group test can reach", "Movement was not checked"))
    (group,) = small.result["groups"]
    assert (group["n_people"], group["n_sessions"], group["over_time"]["p_value"]) == (2, 3, None)
    assert list(group["fusion"]["mean"]) == ["eeg", "fnirs", "fused"]


@pytest.fixture(scope="module")
def untidy(small, tmp_path_factory):
    """A folder with a session of each awkward kind, and its sessions' entries by name."""
    folder = tmp_path_factory.mktemp("untidy")
    first, second = (day["path"] for day in small.result["people"][0]["days"])
    crashed = shutil.copytree(first, folder / "a" / "b" / "c" / "d" / "e" / "f" / "crashed") / "recording.xdf"
    crashed.write_bytes(crashed.read_bytes()[: crashed.stat().st_size // 4])
    (shutil.copytree(first, folder / "empty") / "recording.xdf").write_bytes(b"")
    resumed = shutil.copytree(second, folder / "resumed")
    (resumed / "recording.xdf").rename(resumed / "recording-2.xdf")
    shutil.copy(crashed, resumed / "recording.xdf")
    (resumed / "settings.toml").unlink()
    shutil.copytree(second, folder / "twice")
    (folder / "stray.edf").write_bytes(b"0")
    no_classes = {"name": "resting", "routines": SESSION["routines"], "loops": [{"name": "all", "routines": ["rest"]}]}
    shutil.move(run(folder, no_classes)["folder"], folder / "resting")
    result = bci.study(folder, report=folder / "study.html")
    days = {day["name"].rpartition("/")[2]: day for person in result["people"] for day in person["days"]}
    return SimpleNamespace(result=result, days=days, page=Page(folder / "study.html"))


def test_what_cannot_be_scored_is_listed_with_its_reason(untidy):
    for name, words in (("crashed", "Too few trials"), ("empty", "is empty"), ("resting", "no classes")):
        day = untidy.days[name]
        assert words in day["reason"] and day["auc"] is None and day["reason"] in untidy.page.text
    assert untidy.days["crashed"]["quality"]["eeg"]["n_sites"] == 32
    assert [entry["name"] for entry in untidy.result["skipped"]] == ["stray.edf"]
    assert {person["participant"]: len(person["days"]) for person in untidy.result["people"]} == {"P2": 4, None: 1}


def test_a_resumed_session_is_one_and_a_copy_counts_once(untidy):
    resumed = untidy.days["resumed"]
    assert len(resumed["recordings"]) == 2 and resumed["n_trials"] > untidy.days["twice"]["n_trials"]
    assert untidy.days["twice"]["copy_of"] == "resumed"
    assert [group["n_sessions"] for group in untidy.result["groups"]] == [1]


def test_a_session_that_began_with_a_model_needs_only_its_own_folder(small, tmp_path):
    model = shutil.copy(small.result["people"][0]["days"][0]["path"] + "/decoder.model", tmp_path / "day1.model")
    loops = [SESSION["loops"][1] | {"trials": 14}]
    run(tmp_path / "out", SESSION | {"decoder": {"model": str(model)}, "loops": loops}, participant="P2")
    model.unlink()
    (day,) = bci.study(tmp_path / "out")["people"][0]["days"]
    alone = bci.evaluate(day["recordings"], "left,right", window=(0.5, 2.5), fnirs_window=(2, 3), decoder="csp")
    assert (day["auc"], day["feedback"]["n_trials"]) == (alone["auc"], 14)
