import logging
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import pyxdf
from support import eeg_stream, marker_stream, write_xdf

from drivers import Chunk, Driver, SourceError
from drivers.acquisition import Acquisition
from drivers.files import read_recording
from drivers.xdf.recorder import Recorder
from drivers.xdf.writer import XdfWriter

TEXTS = ["", "<a>&amp;", "نعم\n\0", "x" * 70_000]


@pytest.fixture
def eeg():
    return eeg_stream(np.random.default_rng(0).standard_normal((2000, 3)).astype("f4"), 100.0)


def in_pieces(path, stream, offsets):
    writer = XdfWriter(path)
    writer.add_stream(stream.info)
    for at in range(0, len(stream.stamps), 100):
        writer.append(0, stream.samples[at : at + 100], stream.stamps[at : at + 100], offsets[at : at + 100])
        writer.mark()
    writer.close(footers=False)
    return path


def test_pyxdf_and_our_reader_get_back_what_was_written(eeg, tmp_path, caplog):
    eeg.samples[5] = np.nan
    doubles = eeg_stream(np.random.default_rng(1).standard_normal((300, 2)), name="doubles")
    streams = [eeg, doubles, marker_stream(TEXTS, [1, 2, 2, 3]), marker_stream([], [], "empty")]
    path = write_xdf(tmp_path / "a.xdf", streams)
    with caplog.at_level(logging.WARNING):
        theirs, _ = pyxdf.load_xdf(path)
    assert not caplog.records
    for written, ours, other in zip(streams, read_recording(path).streams, theirs, strict=True):
        assert ours.info == written.info and np.array_equal(ours.stamps, written.stamps)
        np.testing.assert_array_equal(ours.samples, written.samples)
        np.testing.assert_array_equal(
            np.array(other["time_series"], written.info.dtype).ravel(), written.samples.ravel()
        )
        np.testing.assert_allclose(other["time_stamps"], written.stamps, atol=1e-9)


def test_stamps_stay_the_senders_and_offsets_align_them(eeg, tmp_path):
    offsets = 500 + 1e-5 * (np.arange(2000) // 530)
    path = in_pieces(tmp_path / "a.xdf", eeg, offsets)
    assert np.array_equal(read_recording(path).streams[0].stamps, eeg.stamps + offsets)
    raw = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)[0][0]["time_stamps"]
    assert np.array_equal(raw, eeg.stamps)
    np.testing.assert_allclose(pyxdf.load_xdf(path)[0][0]["time_stamps"], eeg.stamps + offsets, atol=1e-4)


def test_a_file_cut_anywhere_keeps_every_whole_chunk(eeg, tmp_path):
    content = in_pieces(tmp_path / "a.xdf", eeg, np.zeros(2000)).read_bytes()
    for size in np.random.default_rng(0).integers(1000, len(content), 60):
        (tmp_path / "cut.xdf").write_bytes(content[:size])
        samples = read_recording(tmp_path / "cut.xdf").streams[0].samples
        assert np.array_equal(samples, eeg.samples[: len(samples)])
        assert len(samples) >= 2000 - (len(content) - size) / 21 - 100


def test_reading_resumes_after_damage_and_says_so(eeg, tmp_path):
    content = bytearray(in_pieces(tmp_path / "a.xdf", eeg, np.zeros(2000)).read_bytes())
    content[10_000:14_096] = bytes(4096)
    (tmp_path / "b.xdf").write_bytes(content)
    recording = read_recording(tmp_path / "b.xdf")
    assert np.array_equal(recording.streams[0].samples[-1000:], eeg.samples[-1000:])
    assert any("damaged" in note for note in recording.notes)


@pytest.mark.parametrize("own", [True, False])
def test_a_mangled_file_is_read_or_clearly_refused(tmp_path, own):
    streams = [eeg_stream(np.ones((4, 2))), marker_stream("abc", [0, 1, 2])]
    content = write_xdf(tmp_path / "a.xdf", streams).read_bytes()
    content = content if own else content.replace(b"hybrid_bci_format", b"another_formatted")
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(300):
        mangled = np.frombuffer(content, np.uint8).copy()
        mangled[rng.integers(0, len(content), 2)] = rng.integers(0, 256, 2)
        (tmp_path / "b.xdf").write_bytes(mangled.tobytes())
        try:
            outcomes.add(bool(read_recording(tmp_path / "b.xdf").streams))
        except SourceError:
            outcomes.add(False)
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    ("restamp", "rate"),
    [(lambda t: t / 1.16, 11.6), (lambda t: t // 1.2 * 1.2, 10), (lambda t: t + 2.5 * (t > 14), 10)],
    ids=["wrong rate", "bursts", "dropout"],
)
def test_only_a_rate_that_is_really_wrong_is_corrected(tmp_path, restamp, rate):
    stream = eeg_stream(np.ones((480, 1)), 10.0)
    stream.stamps = restamp(stream.stamps)
    recording = read_recording(write_xdf(tmp_path / "a.xdf", [stream]))
    assert recording.infos[0].sfreq == pytest.approx(rate) and len(recording.notes) == (rate != 10)


def test_a_newer_format_is_refused(eeg, tmp_path):
    content = write_xdf(tmp_path / "a.xdf", [eeg]).read_bytes()
    (tmp_path / "b.xdf").write_bytes(content.replace(b"format>1<", b"format>9<"))
    with pytest.raises(SourceError, match=r"format 9.*Upgrade"):
        read_recording(tmp_path / "b.xdf")


class Counting(Driver):
    def __init__(self, info):
        self.streams, self.count = [info], 0

    def read(self, timeout):
        self.count += 100
        index = np.arange(self.count - 100, self.count)
        return [Chunk(0, np.tile(index[:, None], 3).astype("f4"), index / 100)]


def test_a_stalled_disk_holds_up_nobody_and_its_loss_is_counted(eeg, tmp_path, monkeypatch):
    monkeypatch.setattr("drivers.acquisition.RING_BYTES", (28 * 250, 28 * 250))
    acquisition, stalled, free, append = (
        Acquisition([Counting(eeg.info)]),
        threading.Event(),
        threading.Event(),
        XdfWriter.append,
    )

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
    assert len(decisions.stamps) == 10 and '"count": 750' in log.samples[1, 0]


def test_a_full_disk_is_reported_and_what_was_written_is_kept(eeg, tmp_path, monkeypatch):
    acquisition = Acquisition([Counting(eeg.info)])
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
    assert len(read_recording(tmp_path / "a.xdf").streams[0].stamps) == 100
