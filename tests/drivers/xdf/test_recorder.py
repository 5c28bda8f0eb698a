"""The recorder on a disk that fills or stalls, and a script that is interrupted."""

import signal
import threading
from types import SimpleNamespace

import numpy as np
import pytest

import bci
from drivers import Chunk, Driver, SourceError
from drivers.core.acquisition import Acquisition
from drivers.files import read_recording
from drivers.xdf import disk
from drivers.xdf.recorder import Recorder
from drivers.xdf.writer import XdfWriter
from tests.support.builders import eeg_stream

INFO = eeg_stream(np.ones((1, 3), "f4"), 100.0).info


class Counting(Driver):
    def __init__(self):
        self.streams = [INFO]
        self.count = 0

    def read(self, timeout):
        self.count += 100
        index = np.arange(self.count - 100, self.count)
        return [Chunk(0, np.tile(index[:, None], 3).astype("f4"), index / 100)]


def test_a_stalled_disk_holds_up_nobody_and_its_loss_is_counted(tmp_path, monkeypatch):
    monkeypatch.setattr("drivers.core.acquisition.RING_BYTES", (28 * 250, 28 * 250))
    acquisition = Acquisition([Counting()])
    stalled = threading.Event()
    free = threading.Event()
    append = XdfWriter.append

    def slow(*arguments):
        stalled.set()
        free.wait()
        append(*arguments)

    monkeypatch.setattr(XdfWriter, "append", slow)
    recorder = Recorder(tmp_path / "a.xdf", acquisition)
    recorder.log(0.0, "start")
    stalled.wait()
    for _ in range(10):
        acquisition.poll()
        recorder.add_decisions([SimpleNamespace(time=0.0, to_json=lambda: "{}")])
    free.set()
    recorder.close()
    signal, decisions, log = read_recording(tmp_path / "a.xdf").streams
    assert recorder.n_lost == 750 and signal.samples[:, 0].tolist() == list(range(750, 1000))
    assert len(decisions.timestamps) == 10 and '"count": 750' in log.samples[1, 0]


def test_a_full_disk_is_reported_and_what_was_written_is_kept(tmp_path, monkeypatch):
    acquisition = Acquisition([Counting()])
    recorder = Recorder(tmp_path / "a.xdf", acquisition)
    acquisition.poll()
    recorder.flush()

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(XdfWriter, "append", full)
    acquisition.poll()
    recorder.flush()
    for action in (recorder.check, recorder.close):
        with pytest.raises(SourceError, match="No space left"):
            action()
    assert len(read_recording(tmp_path / "a.xdf").streams[0].timestamps) == 100


def test_half_a_chunk_on_a_full_disk_is_taken_back(tmp_path):
    path = tmp_path / "a.xdf"
    writer = XdfWriter(path, [INFO])
    rows = np.ones((100, 3), "f4")
    writer.append(0, rows, np.arange(100) / 100, np.zeros(100))
    writer.flush()
    whole = path.read_bytes()
    file = writer._file

    def write(content):
        if path.stat().st_size > len(whole):
            raise OSError(28, "No space left on device")
        return file.write(content[:500])

    writer._file = SimpleNamespace(write=write, truncate=file.truncate)
    writer.append(0, rows, 1 + np.arange(100) / 100, np.zeros(100))
    with file, pytest.raises(OSError, match="No space"):
        writer.flush()
    assert path.read_bytes() == whole


def test_the_disk_is_reported_when_it_stalls_answers_again_and_runs_low(tmp_path, monkeypatch):
    def alarms(*times):
        events = []
        for now in times:
            clock.now = now
            alarm = watch.alarm()
            events.append(alarm[0] if alarm else None)
        return events

    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(disk, "time", clock)
    monkeypatch.setattr(disk.shutil, "disk_usage", lambda _: SimpleNamespace(free=150_000))
    watch = disk.DiskWatch(tmp_path / "a.xdf")
    with watch.doing("write"):
        assert alarms(0.9, 1.1, 5, 11.2) == [None, "disk-stalled", None, "disk-stalled"]
        assert "stalled" in watch.trouble
    assert alarms(12, 20) == ["disk-resumed", None]
    watch.measure_room(2000)
    assert alarms(20) == [None] and not watch.trouble
    watch.measure_room(20_000)
    assert alarms(20, 79, 81) == ["disk-low", None, "disk-low"] and "within 3 min" in watch.trouble


def test_a_scripts_ctrl_c_is_raised_once_every_sample_is_saved(tmp_path):
    def interrupt(task, done, total):
        signal.raise_signal(signal.SIGINT)

    class Paced(Counting):
        def read(self, timeout):
            threading.Event().wait(0.01)
            return super().read(timeout)

    driver = Paced()
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            bci.record(driver, tmp_path / "a.xdf", duration=30, progress=interrupt)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert read_recording(tmp_path / "a.xdf").streams[0].samples[:, 0].tolist() == list(range(driver.count))


def test_an_event_never_reaches_the_file_ahead_of_the_samples_before_it(tmp_path, monkeypatch):
    monkeypatch.setattr("drivers.xdf.recorder._FLUSH_SECONDS", 60)
    acquisition = Acquisition([Counting()])
    recorder = Recorder(tmp_path / "a.xdf", acquisition)
    append = XdfWriter.append

    def go_on_meanwhile(*arguments):
        monkeypatch.setattr(XdfWriter, "append", append)
        acquisition.poll()
        recorder.log(2.0, "trial")
        append(*arguments)

    monkeypatch.setattr(XdfWriter, "append", go_on_meanwhile)
    acquisition.poll()
    counts = []
    for _ in range(2):
        recorder.flush()
        signal, _, log = read_recording(tmp_path / "a.xdf").streams
        counts.append((len(signal.timestamps), len(log.timestamps)))
    recorder.close()
    assert counts == [(100, 0), (200, 1)]
