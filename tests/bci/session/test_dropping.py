"""The operator's drop of an electrode or a pair, and the check of a session's signals."""

import io
import logging
from pathlib import Path

import pytest
from rich.console import Console

import bci
from bci.recordings.log import log_events
from bci.session.procedure import CALIBRATE, CHECK, FEEDBACK, TRAIN
from bci.ui.commands import ToggleChannel
from bci.ui.terminal import render
from bci.ui.viewer import _drops
from decoders.model_file import load_model
from drivers.files import read_recording
from paradigms.run.ports import Scene
from tests.support.builders import write_xdf
from tests.support.console.filling import CAP_64, humming_streams
from tests.support.cueing import brisk, running


@pytest.mark.slow
def test_a_drop_reaches_the_running_decoder_the_replay_and_the_next_training(tmp_path):
    decisions = []
    with running(brisk(), tmp_path) as (controller, session):
        session.observers.listeners.append(decisions.append)
        controller.do(CALIBRATE)
        controller.do(TRAIN)
        for name, left_out in [
            ("C3", {"C3": "dropped"}),
            ("Cz", {"C3": "dropped", "Cz": "dropped"}),
            ("C3", {"Cz": "dropped"}),
        ]:
            controller.command(ToggleChannel(name))
            controller.do(FEEDBACK)
            assert decisions[-1].left_out == left_out and decisions[-1].label
        first_model = tmp_path / "first.model"
        first_model.write_bytes(controller.parts.files.model.read_bytes())
        controller.do(TRAIN)
        controller.do(FEEDBACK)
        assert decisions[-1].left_out == {}
    result = session.result
    channels = load_model(Path(result["model"])).branches[0].channels
    assert "C3" in channels and "Cz" not in channels
    for model in (first_model, result["model"]):
        assert bci.replay(result["recording"], model, verify=True)["n_mismatches"] == 0
    drops = _drops(read_recording(Path(result["recording"])))
    assert [drop.names for drop in drops] == [("C3",), ("C3", "Cz"), ("Cz",)] and drops[0].time < drops[1].time


@pytest.mark.slow
def test_a_pair_is_dropped_from_a_model_that_was_given(tmp_path, hybrid):
    settings = brisk(decoder={"model": str(hybrid.path)})
    del settings["loops"][0]
    with running(settings, tmp_path) as (controller, session):
        controller.command(ToggleChannel("S1_D1"))
        controller.do(FEEDBACK)
        assert controller.parts.left_out == {"S1_D1": "dropped"}
    assert bci.replay(session.result["recording"], hybrid.path, verify=True)["n_mismatches"] == 0


@pytest.mark.slow
def test_harmless_faults_do_not_hold_up_the_check(tmp_path, caplog):
    eeg, _ = humming_streams()
    eeg.samples[:, CAP_64.index("Fp1")] = 0
    settings = brisk(signals={"sources": f"file:{write_xdf(tmp_path / 'a.xdf', [eeg])}"})
    said = []
    with running(settings, tmp_path, virtual=False, simulate=False) as (controller, session):
        session.observers.say = said.append
        with caplog.at_level(logging.WARNING, "bci"):
            controller.do(CHECK)
    assert "channels good" not in caplog.text
    assert said == [
        "EEG: 63 of 63 channels good. Harmless: mains hum on 63 channels; not used by the decoder: Fp1 (flat)."
    ]
    (record,) = log_events(read_recording(Path(session.result["recording"])), "quality")
    assert (record["verdicts"]["Fp1"], record["matters"], record["harmless"]["C3"]) == ("flat", [], "mains")


def test_the_terminal_names_what_is_left_out():
    output = io.StringIO()
    Console(file=output, width=80).print(render(Scene(), "Feedback", {"C3": "flat", "C4": "flat", "Pz": "dropped"}))
    assert "Left out: C3, C4 (flat); Pz (dropped)" in output.getvalue()
