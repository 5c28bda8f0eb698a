"""Trigger boxes against a pseudo-terminal, and triggers as LSL markers."""

import os
import threading

import pytest

import bci
from drivers import SourceError, open_triggers
from drivers.files import read_recording
from drivers.lsl.library import load
from tests.support.peers import PATIENCE
from tests.support.standins.trigger_box import Port


@pytest.fixture
def port():
    port = Port()
    yield port
    port.close()


@pytest.mark.parametrize(
    ("output", "baud", "expected"),
    [
        ("mmbt-s:{}", 9600, [10, 10, 13, 255]),
        ("MMBT-S://{}?switch=S", 9600, [0, 10, 0, 10, 0, 13, 0, 255, 0]),
        ("triggerbox:{}", 9600, [0, 10, 0, 10, 0, 13, 0, 255, 0, 255]),
        ("triggerbox-plus:{}?pulse=0.005", 2_000_000, [0, 10, 0, 10, 0, 13, 0, 255, 0]),
        ("triggerbox-plus:{}?park=1", 2_000_000, [0, 10, 0, 10, 0, 13, 0, 255, 0, 255]),
        ("biosemi-usb:{}", 115_200, [10, 10, 13, 255]),
    ],
)
def test_each_box_gets_its_speed_its_raw_bytes_and_its_resets(port, output, baud, expected):
    with open_triggers(output.format(port.name)) as triggers:
        times = [triggers.send(code) for code in (10, 10, 13, 255)]
        assert port.runs_at(baud)
        assert times == sorted(times)
    assert port.received(len(expected)) == expected


def test_a_pulse_ends_by_itself(port):
    with open_triggers(f"triggerbox-plus:{port.name}") as triggers:
        triggers.send(7)
        assert port.received(3) == [0, 7, 0]


@pytest.mark.parametrize("code", [0, 256, -1, 1.5, "7", True, None])
def test_what_is_no_code_is_not_sent(port, code):
    with open_triggers(f"mmbt-s:{port.name}") as triggers, pytest.raises(SourceError, match="from 1 to 255"):
        triggers.send(code)
    assert port.received(0) == []


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("mmbt-s:{}?baud=1200", "no setting 'baud'"),
        ("mmbt-s:{}?pulse=0.1", "no setting 'pulse'"),
        ("parallel:{}", "one of mmbt-s, triggerbox"),
        ("triggerbox:{}-absent", "does not open on"),
        ("lsl:", "give the stream's name"),
    ],
)
def test_a_wrong_output_is_explained(port, output, message):
    with pytest.raises(SourceError, match=message):
        open_triggers(output.format(port.name))


def test_an_unplugged_box_is_an_error_and_still_closes(port):
    with open_triggers(f"triggerbox:{port.name}") as triggers, pytest.raises(SourceError, match="takes no code"):
        os.close(port.box)
        port.box = -1
        triggers.send(1)


def test_sync_pulses_are_sent_and_recorded(port, tmp_path):
    stop = threading.Event()
    heard = []

    def listen(*_):
        heard.extend(port.received(0))
        if len(heard) >= 3:
            stop.set()

    bci.record("sim", tmp_path / "a.xdf", sync=f"biosemi-usb:{port.name}?every=0.1,code=9", stop=stop, progress=listen)
    (pulses,) = (stream for stream in read_recording(tmp_path / "a.xdf").streams if stream.info.name == "sync")
    assert pulses.samples[:, 0].tolist() == [str(code) for code in heard + port.received(0)]
    assert set(heard) == {9}


@pytest.mark.slow
def test_sync_pulses_do_not_keep_a_finished_recording_going(port, hybrid, tmp_path):
    result = bci.record(f"file:{hybrid.test}", tmp_path / "a.xdf", speed=100, sync=f"mmbt-s:{port.name}", duration=3000)
    assert result["duration"] < 3000


def test_lsl_triggers_have_the_form_that_aurora_reads(name):
    pylsl = load()
    with open_triggers(f"lsl:{name}") as triggers:
        (found,) = pylsl.resolve_byprop("name", name, timeout=PATIENCE)
        inlet = pylsl.StreamInlet(found)
        inlet.open_stream(PATIENCE)
        triggers.send(12)
        assert inlet.pull_sample(PATIENCE)[0] == [12]
    assert (found.type(), found.channel_count(), found.nominal_srate()) == ("Markers", 1, 0)
    assert found.channel_format() == pylsl.cf_int32
