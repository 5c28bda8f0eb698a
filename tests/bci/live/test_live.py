"""The live loop on sources within this process."""

import json
import logging
import threading

import numpy as np
import pytest
import pyxdf

import bci
from bci.live.pipeline import Pipeline
from bci.recordings.log import entries
from drivers import Chunk, Driver
from drivers.core.acquisition import Acquisition
from drivers.core.base import MarkerSource
from drivers.core.clock import VirtualClock
from drivers.core.playback import Playback
from drivers.core.recording import Recording, Stream
from drivers.files import read_recording
from drivers.xdf.layout import DECISIONS, LOG
from tests.support.builders import engine_for, rows, write_xdf


@pytest.mark.slow
def test_late_and_bursty_fnirs_replays_without_a_mismatch(hybrid, tmp_path, caplog):
    path, heard = tmp_path / "live.xdf", []
    source = "sim?skill=3&fnirs_delay=0.8&fnirs_burst=1.3"
    live = bci.decode(hybrid.path, source, speed=25, duration=70, record=path, on_decision=heard.append)
    lags = [d.seen["eeg"] / 256 - d.seen["fnirs"] / 10 for d in heard[50:]]
    assert np.ptp(lags) > 1 and np.median(lags) > 0.8
    again = []
    replayed = bci.replay(path, hybrid.path, verify=True, on_decision=again.append)
    assert replayed["n_mismatches"] == 0 and again == heard
    assert live["n_trials"] == replayed["n_trials"] >= 3 and live["n_decisions"] == len(heard)
    session, decoder = entries(read_recording(path), LOG)[:2]
    assert session["settings"]["sources"] == [source] and decoder["model_sha256"] == hybrid.model.sha256
    caplog.clear()
    with caplog.at_level(logging.WARNING):
        assert len(pyxdf.load_xdf(path)[0]) == 5
    assert not caplog.records


def virtual_session(hybrid, path, streams, seconds, *, busy=lambda time: False):
    """Play streams through the pipeline on a virtual clock. While ``busy``, only the recorder keeps up."""
    clock, heard = VirtualClock(), []
    acquisition = Acquisition([Playback(Recording(path, streams), clock)])
    pipeline = Pipeline(acquisition, clock, path, {})
    pipeline.attach(engine_for(hybrid.model, streams), [heard.append])
    while clock.now() < seconds:
        acquisition.poll()
        pipeline.recorder.flush()
        if not busy(clock.now()):
            pipeline.step()
        clock.sleep(0.05)
    pipeline.close()
    return heard


@pytest.mark.slow
def test_a_silent_source_is_flagged_within_a_second_and_resumes(hybrid, tmp_path):
    streams = [rows(s, (s.timestamps < 26) | (s.timestamps > 30) | (s.info.kind != "eeg")) for s in hybrid.streams]
    heard = virtual_session(hybrid, tmp_path / "a.xdf", streams, 50)
    silent = [decision for decision in heard if decision.cause == "silence"]
    assert silent[0].time < 27 and silent[-1].time > 29.5
    assert all("eeg:stale" in d.flags and "eeg" not in d.modalities for d in silent)
    assert "eeg" in heard[-1].modalities
    assert [event["event"] for event in entries(read_recording(tmp_path / "a.xdf"), LOG)][2:] == ["silent", "resumed"]
    assert bci.replay(tmp_path / "a.xdf", hybrid.path, verify=True)["n_mismatches"] == 0


def test_markers_on_another_clock_are_reported_once(hybrid, caplog):
    clock, cues = VirtualClock(), MarkerSource("cues")
    acquisition = Acquisition([Playback(Recording(hybrid.test, hybrid.streams[:2]), clock), cues])
    pipeline = Pipeline(acquisition, clock, None, {})
    pipeline.attach(engine_for(hybrid.model, hybrid.streams), [])
    for _ in range(40):
        cues.send("left", 1.7e9 + clock.now())
        acquisition.poll()
        pipeline.step()
        clock.sleep(0.5)
    pipeline.close()
    assert ["'cues' is stamped +17000" in message for message in caplog.messages] == [True]
    assert pipeline.finals == []


@pytest.mark.slow
def test_an_engine_that_falls_behind_costs_the_recording_nothing(hybrid, tmp_path, monkeypatch):
    monkeypatch.setattr("drivers.core.acquisition.RING_BYTES", (100_000, 100_000))
    heard = virtual_session(hybrid, tmp_path / "a.xdf", hybrid.streams, 30, busy=lambda time: 10 < time < 20)
    recorded = read_recording(tmp_path / "a.xdf").streams[0].samples
    assert len(recorded) > 7600 and np.array_equal(recorded, hybrid.streams[0].samples[: len(recorded)])
    assert heard[-1].seen["eeg"] < 6500 and any("eeg:gap" in decision.flags for decision in heard)
    assert bci.replay(tmp_path / "a.xdf", hybrid.path, verify=True)["n_mismatches"] == 0


@pytest.mark.slow
def test_verification_notices_a_changed_sample_decision_or_model(hybrid, tmp_path, cli):
    virtual_session(hybrid, tmp_path / "a.xdf", hybrid.streams, 12)

    def mismatches(name, change, exact=False):
        streams = read_recording(tmp_path / "a.xdf").streams
        change(streams)
        return bci.replay(write_xdf(tmp_path / name, streams), hybrid.path, verify=True, exact=exact)["n_mismatches"]

    def nudge_decision(streams):
        decision = json.loads(streams[3].samples[100, 0])
        decision["probabilities"]["left"] = float(np.nextafter(decision["probabilities"]["left"], 2))
        streams[3].samples[100, 0] = json.dumps(decision)

    def nudge_sample(streams):
        streams[0].samples[1000, 14] += 0.01

    def drop_decision(streams):
        streams[3] = rows(streams[3], np.arange(len(streams[3].timestamps)) != 100)

    assert mismatches("same.xdf", lambda streams: None, exact=True) == 0
    assert mismatches("last-bit.xdf", nudge_decision, exact=True) == 1
    assert mismatches("tolerated.xdf", nudge_decision) == 0
    assert mismatches("sample-bits.xdf", nudge_sample, exact=True) >= 16
    assert mismatches("sample.xdf", nudge_sample) > 0
    assert mismatches("dropped.xdf", drop_decision) > 0
    bci.train(hybrid.calibration, "left,right", tmp_path / "other", window=(1, 4))
    result = cli("replay", tmp_path / "a.xdf", "--model", tmp_path / "other", "--verify", "--json")
    assert result.code == 1 and result.json["n_mismatches"] > 0 and "not the model" in result.err


@pytest.mark.slow
def test_a_recording_cut_by_a_crash_still_verifies(hybrid, tmp_path):
    virtual_session(hybrid, tmp_path / "a.xdf", hybrid.streams, 6)
    content = (tmp_path / "a.xdf").read_bytes()
    for size in np.random.default_rng(0).integers(len(content) // 2, len(content), 10):
        (tmp_path / "cut.xdf").write_bytes(content[:size])
        assert bci.replay(tmp_path / "cut.xdf", hybrid.path, verify=True)["n_mismatches"] == 0


@pytest.mark.slow
def test_a_file_source_ends_by_itself_and_is_recorded_whole(hybrid, tmp_path):
    result = bci.decode(hybrid.path, f"file:{hybrid.test}", speed=100, record=tmp_path / "a.xdf")
    for recorded, original in zip(read_recording(tmp_path / "a.xdf").streams, hybrid.streams, strict=False):
        assert np.array_equal(recorded.samples, original.samples)
    assert (result["n_trials"], result["n_lost"]) == (6, 0)


class Amplifier(Driver):
    """Sends a second of EEG at a time, and fails after three."""

    def __init__(self, stream: Stream):
        self.streams, self.stream, self.sent, self.closed = [stream.info], stream, 0, False

    def read(self, timeout):
        if self.sent == 3 * 256:
            raise RuntimeError("cable pulled")
        part = slice(self.sent, self.sent + 256)
        self.sent += 256
        return [Chunk(0, self.stream.samples[part], self.stream.timestamps[part])]

    def close(self):
        self.closed = True


def test_a_drivers_error_reaches_the_caller_and_its_samples_are_kept(hybrid, tmp_path):
    amplifier = Amplifier(hybrid.streams[0])
    with pytest.raises(bci.InputError, match="'sim-eeg' failed: cable pulled"):
        bci.record(amplifier, tmp_path / "a.xdf")
    assert amplifier.closed
    assert np.array_equal(read_recording(tmp_path / "a.xdf").streams[0].samples, hybrid.streams[0].samples[:768])


def test_a_listeners_error_loses_neither_samples_nor_decisions(hybrid, tmp_path):
    def fail(decision):
        if decision.seen["eeg"] > 500:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        bci.decode(hybrid.path, "sim", speed=20, record=tmp_path / "a.xdf", on_decision=fail)
    assert len(entries(read_recording(tmp_path / "a.xdf"), DECISIONS)) >= 32
    assert bci.replay(tmp_path / "a.xdf", hybrid.path, verify=True)["n_mismatches"] == 0


def test_stop_ends_a_recording(tmp_path):
    stop = threading.Event()
    result = bci.record("sim", tmp_path / "a.xdf", speed=10, stop=stop, progress=lambda *_: stop.set())
    assert [s["n_samples"] for s in bci.info(tmp_path / "a.xdf")["streams"][:3]] == [
        s["n_samples"] for s in result["streams"]
    ]
