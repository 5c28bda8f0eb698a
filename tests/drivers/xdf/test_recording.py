import logging

import numpy as np
import pytest
import pyxdf

from drivers import SourceError
from drivers.files import read_recording
from drivers.xdf.writer import XdfWriter
from tests.support.builders import eeg_stream, marker_stream, write_xdf

TEXTS = ["", "<a>&amp;", "نعم\n\0", "x" * 70_000]


@pytest.fixture
def eeg():
    return eeg_stream(np.random.default_rng(0).standard_normal((2000, 3)).astype("f4"), 100.0)


def in_pieces(path, stream, offsets):
    writer = XdfWriter(path)
    writer.add_stream(stream.info)
    for start in range(0, len(stream.timestamps), 100):
        writer.append(
            0, stream.samples[start : start + 100], stream.timestamps[start : start + 100], offsets[start : start + 100]
        )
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
        assert ours.info == written.info and np.array_equal(ours.timestamps, written.timestamps)
        np.testing.assert_array_equal(ours.samples, written.samples)
        np.testing.assert_array_equal(
            np.array(other["time_series"], written.info.dtype).ravel(), written.samples.ravel()
        )
        np.testing.assert_allclose(other["time_stamps"], written.timestamps, atol=1e-9)


def test_timestamps_stay_the_senders_and_offsets_align_them(eeg, tmp_path):
    offsets = 500 + 1e-5 * (np.arange(2000) // 530)
    path = in_pieces(tmp_path / "a.xdf", eeg, offsets)
    assert np.array_equal(read_recording(path).streams[0].timestamps, eeg.timestamps + offsets)
    raw = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)[0][0]["time_stamps"]
    assert np.array_equal(raw, eeg.timestamps)
    np.testing.assert_allclose(pyxdf.load_xdf(path)[0][0]["time_stamps"], eeg.timestamps + offsets, atol=1e-4)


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


@pytest.mark.parametrize("is_native", [True, False])
def test_a_mangled_file_is_read_or_clearly_refused(tmp_path, is_native):
    streams = [eeg_stream(np.ones((4, 2))), marker_stream("abc", [0, 1, 2])]
    content = write_xdf(tmp_path / "a.xdf", streams).read_bytes()
    content = content if is_native else content.replace(b"hybrid_bci_format", b"another_formatted")
    rng = np.random.default_rng(0)
    outcomes = set()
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
    stream.timestamps = restamp(stream.timestamps)
    recording = read_recording(write_xdf(tmp_path / "a.xdf", [stream]))
    assert recording.infos[0].sfreq == pytest.approx(rate) and len(recording.notes) == (rate != 10)


def test_a_newer_format_is_refused(eeg, tmp_path):
    content = write_xdf(tmp_path / "a.xdf", [eeg]).read_bytes()
    (tmp_path / "b.xdf").write_bytes(content.replace(b"format>1<", b"format>9<"))
    with pytest.raises(SourceError, match=r"format 9.*Upgrade"):
        read_recording(tmp_path / "b.xdf")


@pytest.mark.parametrize("seed", range(5))
def test_rows_that_stay_in_the_file_are_those_in_memory(eeg, tmp_path, seed):
    rng = np.random.default_rng(seed)
    path = in_pieces(tmp_path / "a.xdf", eeg, 500 + 1e-3 * np.cumsum(rng.random(2000) < 0.01))
    path.write_bytes(path.read_bytes()[: -rng.integers(1, 5000)])
    held, stored = (read_recording(path, lazy=lazy).streams[0] for lazy in (False, True))
    assert not isinstance(stored.samples, np.ndarray) and len(stored.samples) == len(held.samples)
    for start, stop in rng.integers(-2100, 2100, (100, 2)).tolist():
        assert np.array_equal(stored.samples[start:stop], held.samples[start:stop])
        assert np.array_equal(stored.timestamps[start:stop], held.timestamps[start:stop])


def test_markup_in_names_stays_text_in_the_headers(tmp_path):
    names = ["</label><type>eog</type>", "&amp;]]><!--", "\"'<?xml"]
    path = write_xdf(tmp_path / "a.xdf", [eeg_stream(np.ones((4, 3)), names=names, name=names[0])])
    ours = read_recording(path).infos[0]
    theirs = pyxdf.load_xdf(path)[0][0]["info"]
    assert [channel.name for channel in ours.channels] == names and ours.name == theirs["name"][0] == names[0]
    assert [channel["label"][0] for channel in theirs["desc"][0]["channels"][0]["channel"]] == names
