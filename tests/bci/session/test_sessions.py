"""Sessions without windows: their folder, their markers' outputs, and what they refuse."""

import os
import select
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import bci
from bci.config.study import Study
from bci.recordings.log import entries
from bci.ui.commands import Pause, Resume, ToggleChannel
from bci.ui.viewer import stored_decisions
from decoders.model_file import load_model
from drivers.files import read_recording
from drivers.lsl import library
from drivers.xdf.layout import LOG
from tests.support.builders import ROOT
from tests.support.cueing import Steady, brisk, recorded_markers, running, simulated, table


def test_one_folder_holds_everything_and_its_parts_agree(tmp_path):
    settings = brisk(12, 6, name="../P 01: <b>")
    settings["loops"][1]["conditions"] = {"hand": ["left", "right"], "label": ["=1+1"]}
    result = simulated(settings, tmp_path)
    (folder,) = tmp_path.iterdir()
    assert folder == Path(result["folder"]) and folder.name.startswith("P-01-b-")
    names = ["decoder.model", "recording.xdf", "settings.toml", "timing.csv", "trials.csv"]
    assert sorted(path.name for path in folder.iterdir()) == names
    rows, markers = table(result["trials"]), recorded_markers(result["recording"])
    assert [(row["cue"], float(row["cue_onset"])) for row in rows] == markers[:12] + markers[13:-1]
    for end_of_phase in (12, -1):
        _, last_onset = markers[end_of_phase - 1]
        assert markers[end_of_phase] == ("finished", pytest.approx(last_onset + 1))
    assert [row["label"] for row in rows[:12]] == [""] * 12 and rows[-1]["condition_label"] == "'=1+1"
    assert np.mean([int(row["correct"]) for row in rows[12:]]) == result["accuracy"] and result["n_trials"] == 6
    replayed = bci.replay(result["recording"], result["model"], verify=True)
    assert (replayed["n_mismatches"], replayed["accuracy"]) == (0, result["accuracy"])
    again = bci.run(folder / "settings.toml", simulate=True, headless=True, out=tmp_path)
    assert table(again["trials"]) == rows and again["folder"] != result["folder"]


def test_a_window_that_reaches_past_its_trial_is_still_in_the_table(tmp_path):
    result = simulated(brisk(20, 3, decoder={"classes": "left,right", "window": [0, 2.5], "modality": "eeg"}), tmp_path)
    assert all(row["label"] for row in table(result["trials"])[20:]) and result["n_trials"] == 3


def pause(controller, start, end):
    """Pause the cues ``start`` seconds from now, and resume them ``end`` seconds from now."""
    runtime = controller.parts.runtime
    agenda = [(runtime.now() + start, Pause()), (runtime.now() + end, Resume())]

    def watch():
        if agenda and runtime.now() > agenda[0][0]:
            _, command = agenda.pop(0)
            controller.command(command)

    runtime.watchers.append(watch)


@pytest.mark.slow
def test_an_interrupted_trial_counts_neither_as_task_nor_as_rest(tmp_path):
    settings = brisk(
        10,
        2,
        decoder={"classes": {"left": "go", "right": "go"}, "window": [0, 1], "rest_after": 1.5, "modality": "eeg"},
    )
    settings["routines"]["imagery"]["seconds"] = 3
    settings["routines"]["practice"] = {"seconds": 5, "marker": "left"}
    settings["loops"][0]["before"] = "practice"
    with running(settings, tmp_path) as (controller, session):
        pause(controller, 1, 9)
        controller.do("calibrate")
        controller.do("train")
        pause(controller, 3.5, 9)
        controller.do("feedback")
    recording, model = session.result["recording"], session.result["model"]
    assert load_model(Path(model)).training["classes"] == {"go": 11, "rest": 11}
    replayed, (_, viewed) = bci.replay(recording, model, verify=True), stored_decisions(read_recording(recording))
    assert session.result["n_trials"] == replayed["n_trials"] == len(viewed) == 4


def test_a_trial_with_two_cues_has_a_row_for_each(tmp_path):
    settings = brisk(
        6, 2, decoder={"classes": {"left": "go", "right": "go", "still": "still"}, "window": [0, 1], "modality": "eeg"}
    )
    settings["routines"]["still"] = {"seconds": 2, "marker": "still"}
    for loop in settings["loops"]:
        loop["routines"] = ["still", "imagery"]
    result = simulated(settings, tmp_path)
    rows = table(result["trials"])[12:]
    assert [(row["trial"], row["cue"] == "still") for row in rows] == [("1", 1), ("1", 0), ("2", 1), ("2", 0)]
    assert np.mean([int(row["correct"]) for row in rows]) == result["accuracy"]


@pytest.mark.slow
def test_without_any_signal_the_cues_wait_until_it_is_back(tmp_path):
    amplifier = Steady()
    loop = {"name": "a", "routines": "cue", "trials": 2}
    settings = {
        "signals": {"sources": amplifier},
        "routines": {"cue": {"seconds": 1.5, "marker": "go"}},
        "loops": [loop],
    }
    with running(settings, tmp_path, virtual=False, simulate=False) as (controller, session):
        heard = []

        def hear(label, time):
            heard.append(label)
            amplifier.is_on = "pause" in heard

        controller.parts.markers.listeners.append(hear)
        controller.do("calibrate")
    assert heard.count("pause") == 1 and heard[heard.index("pause") :][:3] == ["pause", "resume", "go"]
    assert session.result["n_completed"] == 2 and "'amp' fell silent" in session.result["notes"][0]


@pytest.mark.slow
def test_paused_trials_and_excluded_channels_stay_out_of_every_model_and_score(tmp_path):
    with running(brisk(12, 4, signals={"exclude": ["p3"]}), tmp_path) as (controller, session):
        pause(controller, 3.5, 5)
        controller.command(ToggleChannel("C3"))
        controller.do("calibrate")
        controller.do("train")
        pause(controller, 1.5, 3)
        controller.do("feedback")
    result = session.result
    assert (result["n_completed"], result["n_interrupted"], result["n_trials"]) == (16, 2, 4)
    model = load_model(Path(result["model"]))
    offline = bci.train(result["recording"], "left,right", tmp_path / "m", window=(0.3, 0.9), modality="eeg")
    assert (model.training["n_trials"], offline["n_trials"]) == (12, 16)
    for each in (model, load_model(tmp_path / "m")):
        assert len(each.branches[0].channels) == 24 and not {"C3", "P3"} & {*each.branches[0].channels}
    assert bci.replay(result["recording"], result["model"], verify=True)["n_trials"] == 4
    assert [row["status"] for row in table(result["trials"])].count("interrupted") == 2


@pytest.mark.slow
def test_each_model_of_a_session_is_kept_and_verifies_its_own_decisions(tmp_path):
    with running(brisk(12, 4), tmp_path) as (controller, session):
        for step in ("calibrate", "train", "train", "feedback", "train", "feedback"):
            controller.do(step)
    recording, models = session.result["recording"], sorted(tmp_path.glob("*/*.model"))
    replays = [bci.replay(recording, model, verify=True) for model in models]
    assert [(r["n_mismatches"], r["n_trials"]) for r in replays] == [(0, 4), (0, 4)] and session.result["n_trials"] == 8
    assert sum(r["n_decisions"] for r in replays) == len(read_recording(recording).streams[-2].timestamps)


@pytest.mark.slow
def test_an_earlier_model_gives_feedback_without_calibration(hybrid, tmp_path):
    settings = brisk(decoder={"model": str(hybrid.path)}, simulation={"skill": 3, "session": 2})
    settings["routines"] |= {"rest": {"seconds": 12}, "imagery": settings["routines"]["imagery"] | {"seconds": 10}}
    settings["loops"] = [settings["loops"][1] | {"routines": ["rest", "imagery"]}]
    result = simulated(settings, tmp_path)
    assert result["accuracy"] == 1 and Path(result["model"]).read_bytes() == hybrid.path.read_bytes()


def test_a_stop_keeps_the_recording_and_the_table(tmp_path):
    stop = threading.Event()
    result = simulated(brisk(), tmp_path, stop=stop, progress=lambda task, done, total: done == 4 and stop.set())
    assert [row["status"] for row in table(result["trials"])] == ["complete"] * 3 + ["interrupted"]
    assert recorded_markers(result["recording"])[-1][0] == "abort" and result["model"] is None
    assert "stopped early" in result["notes"][-1]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_markers_reach_the_recording_lsl_and_the_trigger_box_which_may_be_unplugged(tmp_path, name):
    box, port = os.openpty()
    outputs = {"triggers": f"mmbt-s:{os.ttyname(port)}", "lsl": name}
    loop = {"name": "a", "routines": "cue", "conditions": {"n": ["b", "é", "a"]}, "order": "listed"}
    settings = {"markers": outputs, "routines": {"cue": {"seconds": 0.1, "marker": "{n}"}}, "loops": [loop]}
    pylsl = library.load()
    with running(settings, tmp_path, virtual=False) as (controller, session):
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=20)[0])
        inlet.open_stream(20)
        controller.do("calibrate")
        received, codes = [inlet.pull_sample(20) for _ in range(3)], b""
        while len(codes) < 4 and select.select([box], [], [], 20)[0]:
            codes += os.read(box, 9)
        inlet.close_stream()
        os.close(box)
        os.close(port)
        controller.do("calibrate")
    markers, shift = recorded_markers(session.result["recording"]), library.clock_shift(pylsl)
    assert [label for label, _ in markers] == ["b", "é", "a", "finished"] * 2 and list(codes) == [2, 3, 1, 7]
    assert [(sample[0], pytest.approx(time + shift, abs=0.001, rel=0)) for sample, time in received] == markers[:3]
    assert Study(session.result["settings"]).codes["é"] == 3
    log = entries(read_recording(session.result["recording"]), LOG)
    assert [event["code"] for event in log if event["event"] == "trigger"] == [2, 3, 1, 7]
    assert any("Triggers are not being sent" in note for note in session.result["notes"])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({}, "signals.sources is empty"),
        ({"signals": {"sources": ["sim", "eego"]}}, "cannot share a session"),
        ({"signals": {"sources": "sim", "exclude": "Cp33"}}, "signals.exclude: .* Did you mean 'CP3'"),
        (
            {"signals": {"sources": Steady(is_on=False)}, "decoder": {"classes": "left,right", "modality": "fnirs"}},
            "needs fNIRS",
        ),
        ({"signals": {"sources": "sim"}, "markers": {"triggers": "mmbt-s:no-such-port"}}, "does not open"),
        ({"signals": {"sources": "sim", "peers": "a}, {b"}}, "is not a host name"),
        (
            {
                "signals": {"sources": Steady(is_on=False)},
                "routines": {"imagery": {"marker": "{hand}", "components": {"type": "keys"}}},
            },
            "needs a window or its keys",
        ),
    ],
)
def test_what_a_session_lacks_is_said_before_there_is_a_folder(tables, message, tmp_path):
    with pytest.raises(bci.InputError, match=message):
        bci.run(brisk(**tables), headless=True, out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_no_cue_is_given_while_a_stream_sends_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("bci.session.procedure.StandardProcedure._check", lambda self: None)
    with pytest.raises(bci.InputError, match="'amp' sends no samples, so no cue was given"):
        bci.run(brisk(signals={"sources": Steady(is_on=False), "wait": 0.2}), headless=True, out=tmp_path)
    assert recorded_markers(next(tmp_path.glob("*/*.xdf"))) == []


def test_peers_are_asked_by_address_and_multicast_stays_off(monkeypatch):
    monkeypatch.setattr(library, "_peers", [])
    monkeypatch.setattr(library, "_network", None)
    library.add_peers(["127.0.0.2"])
    config = library.loopback_config()
    assert "KnownPeers = {127.0.0.1, 127.0.0.2}" in config and "ResolveScope = machine" in config


def test_the_manuals_python_session_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec((ROOT / "docs" / "session-files.md").read_text("utf-8").split("```python")[1].split("```")[0], {})
    assert len(table(next(tmp_path.glob("sessions/*/trials.csv")))) == 20
