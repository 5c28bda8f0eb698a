"""Real windows on a virtual desktop, worked with its mouse and keyboard."""

import os
import re
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import bci
from decoders.model_file import load_model
from drivers.files import read_recording
from drivers.simulator.participant import Participant
from drivers.xdf.writer import XdfWriter
from tests.support.builders import BCI, simulate, write_xdf
from tests.support.console.operating import operating
from tests.support.cueing import bedside, brisk, recorded_markers, table, write_video


@pytest.fixture
def operate(desktop, tmp_path, monkeypatch):
    return lambda function, *arguments, **options: operating(
        desktop, tmp_path, monkeypatch, function, *arguments, **options
    )


def hurried(*counts):
    """Trials pass in real time here, so they are as short as a window allows."""
    settings = brisk(*counts)
    settings["routines"]["imagery"]["seconds"] = 0.6
    settings["decoder"]["window"] = [0.1, 0.6]
    return settings


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def assert_nothing_lost(result):
    """No sample is missing, from before the first marker until after the last."""
    eeg, markers = read_recording(result["recording"]).streams[0], recorded_markers(result["recording"])
    np.testing.assert_allclose(np.diff(eeg.timestamps), 1 / 256, atol=1e-6)
    assert eeg.timestamps[0] < markers[0][1] and markers[-1][1] < eeg.timestamps[-1] + 1 / 256
    onsets = {float(row["cue_onset"]) for row in table(result["trials"]) if row["status"] == "complete"}
    assert onsets <= {time for _, time in markers}


@pytest.mark.slow
def test_an_operator_clicks_through_a_whole_session(operate, tmp_path):
    with operate(bci.run, hurried(12, 400), simulate=True, out=tmp_path) as operator:
        state = operator.until(lambda state: "Calibrate" in state["places"])
        assert not {"Train", "Feedback", "Pause"} & {*state["places"]} and state["size"][0] <= 1366
        assert state["model"] == "Model: none."
        operator.click("code")
        operator.desktop.do("type", "P01")  # the next button enters it
        operator.click("Calibrate")
        operator.sees(" of 12", "activity")
        operator.click("P3")
        operator.sees("P3 is excluded")
        operator.click("Check signals")
        assert operator.sees("EEG: 31 of 31 channels good")["verdicts"]["P3"] == "dropped"
        operator.click("Train")
        operator.sees("Trained on 12 trials")
        operator.sees("Model: P01's, 12 trials", "model")
        operator.click("Feedback")
        operator.until(lambda state: re.search(r" of ([2-9]|\d\d+),", state["score"]))
        operator.sees("EEG ", "decision")
        operator.click("list")
        operator.click("row F3")
        operator.sees("Dropped: F3, P3.", "channels")
        operator.sees("eeg:bad-channels", "decision")
        operator.click("row F3")
        operator.until(lambda state: "Dropped: P3." in state["channels"] and "bad-channels" not in state["decision"])
        operator.click("Pause")
        operator.sees("Paused", "activity")
        operator.click("Resume")
        operator.until(lambda state: "Pause" in state["places"])
        operator.stop()
        result = operator.result()
    assert_nothing_lost(result)
    assert Path(result["folder"]).parents[1] == tmp_path / "P01"
    assert result["n_trials"] >= 2 and recorded_markers(result["recording"])[-1][0] == "abort"
    assert "P3" not in load_model(Path(result["model"])).branches[0].channels
    assert bci.replay(result["recording"], result["model"], verify=True)["n_mismatches"] == 0


@pytest.mark.slow
def test_windows_that_crash_or_are_closed_lose_nothing(operate, desktop, tmp_path):
    def next_trial():
        number = operator.until(lambda state: "Pause" in state["places"] and "trial" in state["activity"])["activity"]
        return operator.until(lambda state: state["activity"] != number and "Paused" not in state["activity"])

    with operate(bci.run, hurried(400), simulate=True, out=tmp_path) as operator:
        operator.click("Calibrate")
        first = next_trial()["pid"]
        os.kill(first, signal.SIGKILL)
        second = operator.until(lambda state: state["pid"] != first and "is opened again" in state["messages"])["pid"]
        assert os.sched_getscheduler(second) == os.SCHED_BATCH
        window = desktop.do("search", "--onlyvisible", "--name", "participant").split()[0]
        os.kill(int(desktop.do("getwindowpid", window)), signal.SIGKILL)
        operator.sees("The session is paused")
        operator.click("Resume")
        next_trial()
        operator.close_window("participant")
        operator.sees("it was closed")
        operator.close_window("brisk")
        operator.click("Yes")
        result = operator.result()
    assert_nothing_lost(result)
    labels = [label for label, _ in recorded_markers(result["recording"]) if label not in ("left", "right")]
    numbers = [int(row["trial"]) for row in table(result["trials"]) if row["status"] == "complete"]
    assert labels == ["pause", "resume", "pause", "abort"] and result["n_interrupted"] >= 2
    assert len(numbers) >= 2 and numbers == sorted(set(numbers))


@pytest.mark.slow
def test_a_participant_sees_a_video_full_screen_and_answers_by_key(operate, desktop, tmp_path):
    def is_paused():
        return "Paused" in operator.state["activity"]

    video = write_video(tmp_path / "a.mp4", [(200, 30, 30)] * 3 + [(30, 30, 200)] * 3)
    components = [
        {"type": "video", "file": str(video), "volume": 0},
        {"type": "keys", "keys": ["f", "j"], "correct": "j"},
    ]
    settings = {
        "signals": {"sources": f"file:{write_xdf(tmp_path / 'a.xdf', simulate(5)[:1])}"},
        "screen": {"background": "#204060", "photodiode": "top-right"},
        "routines": {"watch": {"marker": "video", "components": components}},
        "loops": [{"name": "watching", "routines": "watch"}],
    }
    with operate(bci.run, settings, out=tmp_path) as operator:
        operator.click("Start")
        wait_for(lambda: np.abs(desktop.pixels[384, 683].astype(int) - (30, 30, 200)).max() < 9)
        assert desktop.pixels[[0, 767, 0], [0, 0, 1365]].tolist() == [[32, 64, 96], [32, 64, 96], [0, 0, 0]]
        desktop.do("windowminimize", desktop.do("search", "--onlyvisible", "--name", "participant").split()[0])
        operator.sees("is hidden")
        operator.click("Resume")
        wait_for(lambda: np.abs(desktop.pixels[384, 683].astype(int) - (30, 30, 200)).max() < 9 and not is_paused())
        desktop.do("sleep", 0.3, "key", "x", "j")
        operator.sees("Finished 1 trial")
        operator.stop()
        hidden, row = table(operator.result()["trials"])
    assert (hidden["status"], hidden["watch_correct"]) == ("interrupted", "")
    assert (row["watch_answer"], row["watch_correct"], row["status"]) == ("j", "1", "complete")


@pytest.mark.slow
def test_no_window_outlives_a_killed_session(desktop, tmp_path):
    (tmp_path / "s.toml").write_text(tomli_w.dumps(brisk()))
    command = [*BCI, "run", tmp_path / "s.toml", "--simulate", "--out", tmp_path]
    with subprocess.Popen(command, env=os.environ | desktop.environment, stderr=subprocess.DEVNULL) as session:
        try:
            wait_for(lambda: desktop.do("search", "--name", "brisk"))
            wait_for(lambda: any(path.stat().st_size > 30_000 for path in tmp_path.glob("*/*.xdf")))
        finally:
            session.kill()
    wait_for(lambda: not desktop.do("search", "--name", "hybrid-bci"))
    assert bci.info(next(tmp_path.glob("*/*.xdf")))["streams"][0]["n_samples"] > 0


@pytest.mark.slow
def test_a_stalled_and_then_a_full_disk_are_shown_across_the_console(operate, tmp_path, monkeypatch):
    def stall_and_fail(*_):
        free.wait(60)
        raise OSError(28, "No space left on device")

    free = threading.Event()
    with operate(bci.run, brisk(), simulate=True, out=tmp_path) as operator:
        operator.sees("Recording to")
        monkeypatch.setattr(XdfWriter, "flush", stall_and_fail)
        operator.sees("has stalled", "alarm")
        free.set()
        assert operator.sees("No space left", "alarm")["time"] == "Not recording"
        assert "answers again" not in operator.state["messages"]
        operator.click("Stop")
        with pytest.raises(bci.InputError, match="No space left"):
            operator.result()


@pytest.mark.slow
def test_the_demo_shows_feedback_and_escape_keeps_its_files(operate, desktop, tmp_path, monkeypatch):
    monkeypatch.setattr("bci.api.demo.N_CALIBRATION", 12)
    with operate(bci.demo, out=tmp_path, trials=300) as operator:
        operator.sees("Feedback", "activity")
        operator.sees("EEG ", "decision")
        desktop.do("key", "Escape")
        result = operator.result()
    assert "stopped early" in result["notes"][-1] and Path(result["recording"]).parent == tmp_path
    assert bci.replay(result["recording"], result["model"], verify=True)["n_mismatches"] == 0


@pytest.mark.slow
def test_the_monitor_shows_a_dead_channel(operate, tmp_path):
    eeg, fnirs, _ = simulate(5)
    eeg.samples[:, 14] = 0
    with operate(bci.monitor, f"file:{write_xdf(tmp_path / 'a.xdf', [eeg, fnirs])}") as operator:
        operator.until(lambda state: (state["verdicts"]["C3"], state["verdicts"]["C4"]) == ("flat", "good"))
        operator.click("Check signals")
        operator.sees("flat: C3")
        operator.click("Close")
        assert operator.result()["quality"]["sim-eeg"]["C3"]["verdict"] == "flat"


@pytest.mark.slow
def test_a_recording_is_viewed_with_seek_and_speed(operate, desktop, hybrid):
    with operate(bci.replay, hybrid.test, hybrid.path, view=True) as operator:
        operator.sees(hybrid.path.name, "model")
        operator.click("Pause")
        operator.until(lambda state: "Play" in state["places"])
        operator.click("seeker")
        assert (
            " of 3," in operator.until(lambda state: state["time"].startswith("1:") and "of" in state["score"])["score"]
        )
        operator.click("speed")
        operator.until(lambda state: state["has_popup"])
        desktop.do("sleep", 0.3, "key", "End", "Return")
        operator.until(lambda state: not state["has_popup"])
        operator.click("Play")
        operator.until(lambda state: " of 6," in state["score"] and "Play" in state["places"], patience=50)  # at 16×
        operator.close_window("test.xdf")
        assert operator.result()["n_trials"] == 6


_OPENGL = """
import sys, time
from PySide6.QtGui import QGuiApplication
from bci.ui.screen.painting import draw_scene
from bci.ui.screen.surfaces import GlSurface
from paradigms import Square
from paradigms.run.ports import Scene
app, surface = QGuiApplication([]), GlSurface(lambda event: None)
surface.showFullScreen()
while not (surface.isExposed() and surface.width() == 1366):
    app.processEvents()
while True:
    app.processEvents()
    for colour in ("#102030", "#405060"):
        scene = Scene(items=((Square(colour=colour), 0.0),))
        surface.draw(lambda painter: draw_scene(painter, 1366, 768, scene, "#000000", None))
        if colour == "#102030":
            surface.swap()
    print(flush=True)
    input()
"""


@pytest.mark.slow
def test_an_opengl_frame_is_unseen_until_it_is_swapped(desktop):
    def after_a_round():
        assert window.stdout.readline()
        time.sleep(0.1)
        seen.append(desktop.pixels[384, 683].tolist())
        window.stdin.write(b"\n")
        return seen.count([16, 32, 48]) == 3

    desktop.do("mousemove", 0, 0)  # the pointer is drawn into the same memory
    seen, options = [], {"env": os.environ | desktop.environment, "stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", _OPENGL], bufsize=0, **options) as window:
        try:
            wait_for(after_a_round)
        finally:
            window.kill()
    assert [64, 80, 96] not in seen


@pytest.mark.slow
def test_a_carer_types_a_question_which_is_spoken_paused_by_a_dead_stream_and_answered(
    operate, desktop, tmp_path, sound_card, espeak, monkeypatch
):
    monkeypatch.setattr("bci.bedside.prompts._SENTENCE_GAP_SECONDS", 0.2)
    settings = bedside(instruction="Go.", gap=0.6, alpha=0.1)
    settings["decoder"]["window"] = [1.3, 1.9]
    settings["routines"]["command"]["seconds"] = 1.9
    model = bci.run(settings, simulate=True, headless=True, out=tmp_path, seed=0)["model"]
    settings["decoder"]["model"] = model
    release = Participant._release
    with operate(bci.ask, settings, simulate="no", seed=0, out=tmp_path) as operator:
        operator.click("question")
        desktop.do("type", "Cold?")
        operator.click("Hear")
        wait_for(lambda: sound_card.exists() and np.abs(np.fromfile(sound_card, np.float32)[2:]).max(initial=0) > 0.05)
        operator.click("reason")
        desktop.do("type", "a test")
        assert "Ask" not in operator.until(lambda state: "Override" in state["places"])["places"]
        monkeypatch.setattr(Participant, "_release", lambda *arguments: release(*arguments)[:0])
        operator.click("Override")
        operator.sees("'sim-eeg' is silent")
        operator.click("Ask")
        operator.sees("Paused", "activity")
        monkeypatch.setattr(Participant, "_release", release)
        operator.sees("'sim-eeg' is back")
        operator.click("Resume")
        operator.until(lambda state: " NO" in state["bedside"], patience=120)
        assert "not been assessed" in operator.state["verdict"] and "does not stand" in operator.state["answers"]
        operator.stop()
        result = operator.result()
    assert (result["answer"], result["questions"][0]["question"], result["override"]) == ("no", "Cold?", "a test")
    first, played = np.fromfile(sound_card, np.float64, 1)[0], np.fromfile(sound_card, np.float32)[2::2]
    for window in result["questions"][0]["rounds"][0]["windows"]:
        at = round((window["onset"] - first) * 16_000)
        assert not played[at - 400 : at - 80].any() and np.abs(played[at : at + 3000]).max() > 0.05
    assert bci.replay(result["recording"], result["model"], verify=True)["n_mismatches"] == 0
