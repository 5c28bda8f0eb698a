"""A new medium needs a component, an output class and an entry in the table of outputs, and nothing else."""

import threading
from types import SimpleNamespace
from typing import Literal

import pytest

import bci
from bci.recordings.log import entries
from bci.session.stimuli.base import PlayedOutput, SessionHooks
from bci.session.stimuli.outputs import OUTPUTS
from drivers.files import read_recording
from drivers.xdf.layout import LOG
from paradigms import Loop, Routine, Tone
from paradigms.schema.components import Component
from tests.support.cueing import recorded_markers, table


class Vibration(Component):
    type: Literal["vibration"] = "vibration"
    wrist: str

    @property
    def media(self):
        return ("touch",)


def test_a_touch_output_gets_its_stimuli_at_their_times(tmp_path, monkeypatch):
    felt = []

    class TouchOutput(PlayedOutput):
        def device_facts(self):
            return {"name": "two motors"}

        def deliver(self, stimulus, until):
            felt.append((stimulus.wrist, self.session.now(), until))

    monkeypatch.setitem(OUTPUTS, "touch", TouchOutput)
    components = [
        Vibration(wrist="{side}", seconds=0.25),
        Tone(start=0.5, marker="beep"),
        Vibration(wrist="both", start=1.5, marker="again"),
    ]
    settings = {
        "routines": {"cue": Routine(seconds=2, marker="{side}", components=components)},
        "loops": [Loop(name="touch", routines="cue", conditions={"side": ["left", "right"]}, order="listed")],
    }
    result = bci.run(settings, simulate=True, headless=True, out=tmp_path)

    wrists, onsets, ends = zip(*felt, strict=True)
    assert wrists == ("left", "both", "right", "both")
    assert [onset - onsets[0] for onset in onsets] == pytest.approx([0, 1.5, 2, 3.5])
    assert [end - onsets[0] for end in ends] == pytest.approx([0.25, 2, 2.25, 4])
    markers = [(label, time) for label, time in recorded_markers(result["recording"])[:-1] if label != "beep"]
    assert markers == list(zip(("left", "again", "right", "again"), onsets, strict=True))
    marked = [row for row in table(next(tmp_path.glob("*/timing.csv"))) if row["markers"]]
    assert [row["medium"] for row in marked] == ["touch", "sound", "touch"] * 2
    assert [row["status"] for row in table(result["trials"])] == ["complete"] * 2
    log = entries(read_recording(result["recording"]), LOG)
    assert [event["name"] for event in log if event["event"] == "touch"] == ["two motors"]


def test_in_real_time_a_stimulus_waits_for_its_time_and_a_hushed_one_never_comes():
    felt = []
    confirmed = threading.Event()

    class TouchOutput(PlayedOutput):
        def deliver(self, stimulus, until):
            felt.append(stimulus.wrist)

    output = TouchOutput(SimpleNamespace(is_virtual=False), [])
    output.session = SessionHooks(now=lambda: 0.0)
    output.play(Vibration(wrist="left"), 3600, 3601, lambda time: felt.append("confirmed too soon"))
    output.hush()
    output.play(Vibration(wrist="right"), 0.01, 1, lambda time: confirmed.set())
    assert confirmed.wait(30) and felt == ["right"]
