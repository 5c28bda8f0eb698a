"""Real LSL on the loopback interface, which conftest.py has set up."""

import configparser
import json
import os
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import numpy as np
import pytest
import pyxdf

import bci
from drivers.files import read_recording
from drivers.lsl.discovery import StreamQuery
from drivers.lsl.inlet import connect
from drivers.lsl.library import load, loopback_config
from tests.support.builders import BCI
from tests.support.senders import outlet


@contextmanager
def serving(file, name, speed):
    with subprocess.Popen([*BCI, "stream", file, "--name", name, "--speed", str(speed)]) as process:
        try:
            yield
            assert process.wait(60) == 0
        finally:
            process.kill()


def decode_until_silent(model, name, path, n_samples):
    stop = threading.Event()

    def listen(decision):
        if decision.cause == "silence" and decision.seen["eeg"] == n_samples:
            stop.set()

    return bci.decode(model, f"lsl:{name}", record=path, stop=stop, on_decision=listen, duration=90, wait=60)


@pytest.mark.slow
def test_real_eeg_served_by_one_process_is_decoded_in_another_and_verifies(s007, name, tmp_path, caplog):
    with serving(s007.runs[2], name, 25):
        live = decode_until_silent(s007.path, name, tmp_path / "live.xdf", 20_000)
    assert live["n_trials"] == 15
    assert live["auc"] >= 0.9
    assert bci.replay(tmp_path / "live.xdf", s007.path, verify=True)["n_mismatches"] == 0
    recorded = read_recording(tmp_path / "live.xdf").streams
    original = read_recording(s007.runs[2]).streams
    assert np.array_equal(recorded[0].samples, original[0].samples)
    caplog.clear()
    with caplog.at_level("WARNING"):
        eeg, markers = pyxdf.load_xdf(tmp_path / "live.xdf")[0][:2]
    assert not caplog.records
    np.testing.assert_allclose(markers["time_stamps"] - eeg["time_stamps"][0], original[1].timestamps, atol=0.02)


@pytest.mark.slow
def test_a_hybrid_recording_crosses_lsl_with_its_metadata(hybrid, name, tmp_path):
    with serving(hybrid.test, name, 25):
        live = decode_until_silent(hybrid.path, name, tmp_path / "live.xdf", len(hybrid.streams[0].timestamps))
    assert live["n_trials"] == 6
    assert bci.replay(tmp_path / "live.xdf", hybrid.path, verify=True)["n_mismatches"] == 0
    for recorded, original in zip(read_recording(tmp_path / "live.xdf").streams, hybrid.streams, strict=False):
        assert recorded.info.channels == original.info.channels
        assert np.array_equal(recorded.samples, original.samples)


@pytest.mark.slow
def test_a_bare_sender_is_recorded_through_a_montage_with_its_integer_markers(name, tmp_path):
    (tmp_path / "cap.csv").write_text("name;unit\nC3;mV\nC4;mV\n")
    eeg = outlet(name, form="int16")
    cues = outlet(f"{name}-Markers", "Markers", 1, 0, "int32")
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(bci.record, f"lsl:{name}", tmp_path / "a.xdf", duration=2, montage=tmp_path / "cap.csv")
        assert eeg.wait_for_consumers(30)
        sent_at = time.perf_counter()
        cues.push_sample([7])
        eeg.push_chunk(np.arange(20).reshape(10, 2))
        job.result()
    signal, markers, *_ = read_recording(tmp_path / "a.xdf").streams
    assert [channel.name for channel in signal.info.channels] == ["C3", "C4"]
    assert signal.samples.ravel().tolist() == list(range(0, 20_000, 1000))
    assert markers.samples.tolist() == [["7"]]
    assert markers.timestamps[0] > sent_at - 0.05  # on our clock


@pytest.mark.slow
@pytest.mark.parametrize("source_id", ["", "amplifier", "Anna's amplifier"])
def test_a_restarted_sender_is_taken_up_again(name, source_id):
    senders = [outlet(name, source_id=source_id)]
    with closing(connect([StreamQuery(name=name)], [], wait=30, network=False, stop=threading.Event())[0][0]) as driver:
        driver.subscribe()
        for value in (1.0, 2.0):
            for _ in range(150):
                senders[0].push_sample([value, value])
                if any(chunk.samples[-1, 0] == value for chunk in driver.read(0.2)):
                    break
            else:
                pytest.fail("the sender was not heard")
            senders.clear()
            senders.append(outlet(name, source_id=source_id))


@pytest.mark.slow
def test_decisions_are_published_only_when_asked(hybrid, name):
    pylsl = load()
    stop = threading.Event()
    heard = []
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(
            bci.decode, hybrid.path, "sim", publish=name, stop=stop, on_decision=heard.append, duration=60
        )
        found = []
        while not found and not job.done():
            found = [info for info in pylsl.resolve_streams(0.5) if info.name() == name]
        (text,), _ = pylsl.StreamInlet(found[0]).pull_sample(30)
        assert not [info for info in pylsl.resolve_streams(0.5) if info.name().startswith("sim")]
        stop.set()
        job.result()
    assert json.loads(text) in [json.loads(decision.to_json()) for decision in heard]


@pytest.mark.slow
def test_a_missing_stream_and_twins_are_explained(name, tmp_path, cli):
    twins = [outlet(name), outlet(name, count=3)]
    missing = cli("record", "--source", "lsl:nobody", "-o", tmp_path / "a.xdf", "--wait", "0")
    assert missing.code == 2
    assert "'nobody' was not found" in missing.err
    assert "--network" in missing.err
    doubled = cli("record", "--source", f"lsl:{name}", "-o", tmp_path / "a.xdf")
    assert doubled.code == 2
    assert f"{len(twins)} LSL streams are named" in doubled.err
    assert not (tmp_path / "a.xdf").exists()


@pytest.mark.parametrize(
    ("content", "session"),
    [
        (None, None),
        ("not a config", None),
        ("[multicast]\nResolveScope = site\n[lab]\nSessionID = lab7\nKnownPeers = {peer}\n", "lab7"),
    ],
)
def test_whatever_the_users_lsl_file_says_discovery_stays_here(tmp_path, monkeypatch, content, session):
    """Only the text is checked; liblsl is not involved."""
    if content:
        (tmp_path / "lsl.cfg").write_text(content)
    monkeypatch.setitem(os.environ, "LSLAPICFG", str(tmp_path / "lsl.cfg"))
    config = configparser.ConfigParser()
    config.read_string(loopback_config())
    assert config["multicast"]["ResolveScope"] == "machine"
    assert config["lab"]["KnownPeers"] == "{127.0.0.1}"
    assert config["lab"].get("SessionID") == session
