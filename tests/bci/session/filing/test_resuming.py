"""Carrying a session on after a crash or a stop, and what is refused."""

import json
import shlex
import shutil
import subprocess
import sys
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from tomli_w import dumps

import bci
from bci.recordings.log import log_events
from bci.recordings.participants import participant_of
from bci.recordings.session_folder import recordings_of
from decoders.model_file import load_model
from drivers.core.stream import Channel, StreamInfo
from drivers.files import read_outline, read_recording
from tests.bci.session.filing.conftest import N_CALIBRATION, N_FEEDBACK, with_rests
from tests.support.cueing import Steady, brisk, recorded_markers, running, simulated, table

pytestmark = pytest.mark.slow
TRAINING = {"classes": "left,right", "window": (0.3, 0.9), "modality": "eeg"}


def resume(folder, **options):
    return bci.run(resume=folder, **{"simulate": True, "headless": True} | options)


def whole_trials(result):
    return [(row["loop"], row["trial"], row["cue"]) for row in table(result["trials"]) if row["status"] == "complete"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def stop_at(task, number):
    """The options that stop a session as that trial begins."""
    stop = threading.Event()
    return {"stop": stop, "progress": lambda name, done, total: (name, done) == (task, number) and stop.set()}


def assert_verified(result):
    for recording in result["recordings"]:
        assert bci.replay(recording, result["model"], verify=True)["n_mismatches"] == 0


def test_a_calibration_that_is_killed_halfway_is_resumed_trained_and_verified(tmp_path):
    (tmp_path / "s.toml").write_text(dumps(with_rests()))
    script = (
        "import sys, threading, bci\n"
        "def hang(task, done, total):\n"
        "    if done == 9:\n"
        "        print(flush=True)\n"
        "        threading.Event().wait()\n"
        "bci.run(sys.argv[1], participant='P07', simulate=True, headless=True, out=sys.argv[2], progress=hang)\n"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script, tmp_path / "s.toml", tmp_path], stdout=subprocess.PIPE
    ) as child:
        try:
            child.stdout.readline()
            (folder,) = tmp_path.glob("P07/*/*")
            while len(table(folder / "trials.csv")) < 7 and child.poll() is None:
                time.sleep(0.05)
            with pytest.raises(bci.InputError, match="still running"):
                resume(folder)
        finally:
            child.kill()
    before = contents(folder)
    command = [sys.executable, "-m", "bci", "run", "--resume", folder, "--simulate", "--headless", "--json"]
    result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert [row["part"] for row in table(result["trials"])] == ["1"] * 7 + ["2"] * 15
    assert (result["participant"], result["n_completed"], result["resume"]) == ("P07", 22, None)
    assert load_model(Path(result["model"])).training["classes"] == {"left": 8, "right": 8}
    assert [Path(path).name for path in result["recordings"]] == ["recording.xdf", "recording-2.xdf"]
    assert_verified(result)
    after = contents(folder)
    assert after.pop("trials.csv").startswith(before.pop("trials.csv"))
    assert ".lock" not in after and all(after[name] == before[name] for name in before.keys() - {".lock"})


@pytest.mark.parametrize(("crash", "n_kept"), [("first-trial", 0), ("calibration", 7), ("calibrated", 16)])
def test_the_plan_goes_on_where_it_broke_off_and_no_half_trial_is_trained_on(crash, n_kept, crashed, whole, tmp_path):
    folder = crashed(crash)
    result = resume(folder)
    assert whole_trials(result) == whole_trials(whole.result) and result["folder"] == str(folder)
    assert Counter(row["part"] for row in table(result["trials"]))["1"] == n_kept
    assert recorded_markers(result["recording"])[0][0] == "intro"
    model = load_model(Path(result["model"]))
    assert model.training["n_trials"] == N_CALIBRATION and "C3" not in model.branches[0].channels
    assert result["participant"] == participant_of(read_outline(result["recording"])) == "P01"
    by_hand = bci.train(result["recordings"], output=tmp_path / "m", **TRAINING)
    assert by_hand["n_trials"] == N_CALIBRATION + N_FEEDBACK


@pytest.mark.parametrize("crash", ["trained", "feedback"])
def test_a_trained_model_is_kept_and_the_result_counts_the_whole_session(crash, crashed, whole):
    folder = crashed(crash)
    result = resume(folder)
    assert [path.read_bytes() for path in folder.glob("*.model")] == [Path(whole.result["model"]).read_bytes()]
    assert whole_trials(result) == whole_trials(whole.result) and result["held_out"] == whole.result["held_out"]
    hits = [int(row["correct"]) for row in table(result["trials"]) if row["loop"] == "feedback"]
    assert (result["n_trials"], result["accuracy"]) == (N_FEEDBACK, np.mean(hits))
    assert result["timing"]["n_onsets"] >= whole.result["timing"]["n_onsets"] - 2  # its table may lag at the crash
    assert_verified(result)
    replayed = [bci.replay(path, result["model"], verify=True)["n_trials"] for path in result["recordings"]]
    assert sum(replayed) == N_FEEDBACK


def test_the_simulated_person_is_the_same_and_the_signal_is_new(crashed):
    result = resume(crashed("calibration"), simulate=False)
    people = [log_events(read_outline(path), "session")[0]["settings"]["simulation"] for path in result["recordings"]]
    assert people[0] | {"session": 0} == people[1] | {"session": 0}
    first, second = (read_recording(path).streams[0].samples[:256] for path in result["recordings"])
    assert not np.allclose(first, second)


@pytest.mark.parametrize("tail", [b"", bytes(5000)], ids=["cut", "zeros"])
def test_files_that_a_power_cut_has_torn_give_what_is_whole(tail, crashed, whole):
    folder = crashed("calibration")
    within = {"recording.xdf": b'"trial": 6,', "trials.csv": b",7,complete", "timing.csv": b",4,imagery"}
    for name, text in within.items():
        content = (folder / name).read_bytes()
        (folder / name).write_bytes(content[: content.index(text)] + tail)
    torn_table = (folder / "trials.csv").read_bytes()
    (folder / "recording-2.xdf").write_bytes(tail)
    result = resume(folder)
    assert whole_trials(result) == whole_trials(whole.result) and result["recording"].endswith("recording-3.xdf")
    assert load_model(Path(result["model"])).training["n_trials"] == N_CALIBRATION
    assert (folder / "trials.1.csv").read_bytes() == torn_table
    assert any("'recording-2.xdf' is too damaged" in note for note in result["notes"])


def test_a_stopped_session_says_how_to_resume_it_any_number_of_times(whole, tmp_path):
    result = simulated(with_rests(), tmp_path / "a b", **stop_at("Calibration", 4))
    folder = Path(result["folder"])
    assert shlex.split(result["resume"], posix=sys.platform != "win32")[3].strip('"') == str(folder)
    assert result["resume"].endswith("--simulate --headless")
    assert resume(folder, **stop_at("Calibration", 12))["n_completed"] == 11
    result = resume(folder, participant="P05", **stop_at("Feedback", 3))
    assert Path(result["folder"]).parents[1] == tmp_path / "a b" / "P05" and not folder.exists()
    result = resume(result["folder"])
    assert whole_trials(result) == whole_trials(whole.result) and len(result["recordings"]) == 4
    assert (result["n_completed"], result["n_interrupted"], result["n_trials"]) == (22, 3, N_FEEDBACK)
    assert_verified(result)


def test_a_second_run_through_the_calibration_goes_on_in_its_own_order(tmp_path):
    results = []
    for stops in (False, True):
        with running(with_rests(), tmp_path) as (controller, session):
            controller.do("calibrate")
            if stops:
                session.observers.progress = lambda task, done, total: done == 5 and controller.parts.cues.stop()
            controller.do("calibrate")
        results.append(session.result)
    resumed = resume(Path(results[1]["recording"]).parent)
    assert whole_trials(resumed)[: 2 * N_CALIBRATION] == whole_trials(results[0])


def test_files_that_the_session_names_are_found_after_everything_has_moved(whole, tmp_path, monkeypatch):
    study = tmp_path / "study"
    study.mkdir()
    shutil.copy(whole.result["model"], study / "old.model")
    (study / "hands.csv").write_text("hand,n\nleft,1\nright,2\n")
    (study / "cap.txt").write_text("Cz\n")
    settings = with_rests(signals={"montage": "cap.txt"})
    settings["decoder"]["model"] = "old.model"
    settings["loops"] = [settings["loops"][1] | {"conditions": "hands.csv"}]
    (study / "s.toml").write_text(dumps(settings))
    monkeypatch.chdir(study)
    stopped = simulated("s.toml", "sessions", **stop_at("Feedback", 2))
    resume(stopped["folder"], session="s.toml", **stop_at("Feedback", 4))
    monkeypatch.chdir(tmp_path)
    (study / "old.model").unlink()
    moved = study.rename(tmp_path / "moved")
    lonely = shutil.copytree(moved / stopped["folder"], tmp_path / "elsewhere" / "copy")
    with pytest.raises(bci.InputError, match=r"cap\.txt.* correct 'folder' in"):
        resume(lonely)
    result = resume(moved / stopped["folder"])
    assert result["n_trials"] == N_FEEDBACK and Counter(cue for *_, cue in whole_trials(result))["left"] == 3
    assert_verified(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"participant": "P02"}, "is P01's, and `participant` is P02"),
        ({"seed": 5}, "has the seed 0"),
        ({"session": with_rests(sound={"volume": 1})}, r"differs in sound\.volume"),
        ({"calibration_trials": 12}, "Leave out `calibration_trials`"),
    ],
)
def test_options_that_contradict_the_session_are_refused_and_change_nothing(options, message, crashed):
    folder = crashed("calibration")
    before = contents(folder)
    with pytest.raises(bci.InputError, match=message):
        resume(folder, **options)
    assert contents(folder) == before


def test_what_is_no_session_to_carry_on_is_refused(crashed, whole, tmp_path):
    folder = crashed("calibration")
    settings = folder / "settings.toml"
    refusals = {
        whole.folder: "is finished",
        tmp_path / "absent": "There is no folder",
        tmp_path: f"not a session's folder. The latest in it is '.*{folder.name}'",
        folder: r"has another loops\[1\]\.trials than the session began with",
    }
    settings.write_text(settings.read_text().replace("trials = 16", "trials = 20"))
    for place, message in refusals.items():
        with pytest.raises(bci.InputError, match=message):
            resume(place)
    settings.unlink()
    with pytest.raises(bci.InputError, match=r"lacks its settings\.toml"):
        resume(folder)
    with pytest.raises(bci.InputError, match="Give a session file"):
        bci.run()


def test_a_rehearsal_cannot_go_on_with_devices(tmp_path):
    stopped = simulated(brisk(signals={"sources": "eego"}), tmp_path, **stop_at("Calibration", 2))
    with pytest.raises(bci.InputError, match="was simulated, and cannot go on with devices"):
        resume(stopped["folder"], simulate=False)


def test_a_real_session_goes_on_only_with_the_same_signals(tmp_path):
    def session(amplifier):
        loop = {"name": "a", "routines": "cue", "trials": 3}
        return {
            "signals": {"sources": amplifier},
            "routines": {"cue": {"seconds": 0.2, "marker": "go"}},
            "loops": [loop],
        }

    with running(session(Steady()), tmp_path, virtual=False, simulate=False) as (controller, stopped):
        stopped.observers.progress = lambda task, done, total: done == 2 and controller.parts.cues.stop()
        controller.do("calibrate")
    (folder,) = tmp_path.iterdir()
    other = Steady()
    other.streams = (StreamInfo(name="amp", kind="eeg", sfreq=100, channels=(Channel(name="Pz", type="eeg"),)),)
    with pytest.raises(bci.InputError, match="recorded from devices"):
        resume(folder)
    with pytest.raises(bci.InputError, match="driver of your own"):
        resume(folder, simulate=False)
    with pytest.raises(bci.InputError, match="Missing channels: Cz"):
        resume(folder, session=session(other), simulate=False)
    assert len(recordings_of(folder)) == 1
    result = resume(folder, session=session(Steady()), simulate=False)
    assert [trial for _, trial, _ in whole_trials(result)] == ["1", "2", "3"]
