"""When a recording was made, and reading that and its log without its samples."""

import gzip
from datetime import UTC, datetime, timedelta, timezone

import mne
import numpy as np
import pytest

from bci.recordings.participants import participant_of
from drivers import SourceError
from drivers.core.recording import Stream
from drivers.core.stream import Channel, StreamInfo
from drivers.files import read_outline, read_recording
from drivers.xdf.index import StreamIndex
from drivers.xdf.layout import LOG
from drivers.xdf.writer import write_recording

LATE_EVENING = datetime(2024, 3, 5, 23, 30, tzinfo=timezone(timedelta(hours=-8)))


def write_ours(path, started=LATE_EVENING):
    info = StreamInfo(name="eeg", kind="eeg", sfreq=100.0, channels=(Channel(name="C3", type="eeg"),))
    stream = Stream(info, np.zeros((100, 1), "float32"), np.arange(100) / 100)
    write_recording(path, [stream], [{"event": "participant", "participant": code} for code in ("P1", "P2")], started)
    return path


def write_theirs(path, started, utc_offset=None):
    raw = mne.io.RawArray(np.zeros((1, 100)), mne.create_info(["C3"], 100.0, "eeg"), verbose="error")
    raw.set_meas_date(started)
    if path.suffix == ".fif":
        with raw.info._unlock():
            raw.info["utc_offset"] = utc_offset
        raw.save(path, verbose="error")
    else:
        mne.export.export_raw(path, raw, verbose="error")
    return path


@pytest.mark.parametrize("read", [read_recording, read_outline])
def test_our_recording_has_the_local_time_of_the_place_where_it_was_made(tmp_path, read):
    assert read(write_ours(tmp_path / "a.xdf")).started.isoformat() == "2024-03-05T23:30:00-08:00"


def test_an_outline_has_the_log_and_reads_no_other_stream(tmp_path, monkeypatch):
    packed = tmp_path / "a.xdfz"
    packed.write_bytes(gzip.compress(write_ours(tmp_path / "a.xdf").read_bytes()))
    indexed = set()
    add = StreamIndex.add
    monkeypatch.setattr(StreamIndex, "add", lambda self, *chunk: (indexed.add(self._info.name), add(self, *chunk)))
    for path in (tmp_path / "a.xdf", packed):
        assert participant_of(read_outline(path)) == "P2"
    assert indexed == {LOG}


@pytest.mark.parametrize("text", [b"the day before yesterday!", b"9999-12-31T23:30:00-08:00"])
def test_a_header_without_a_usable_date_gives_none(tmp_path, text):
    path = write_ours(tmp_path / "a.xdf")
    path.write_bytes(path.read_bytes().replace(b"2024-03-05T23:30:00-08:00", text))
    assert read_recording(path).started is None


@pytest.mark.parametrize("read", [read_recording, read_outline])
@pytest.mark.parametrize("name", ["a.edf", "a_raw.fif"])
def test_other_formats_give_their_measurement_date_unless_it_is_a_placeholder(tmp_path, name, read):
    started = LATE_EVENING.replace(tzinfo=UTC)
    assert read(write_theirs(tmp_path / name, started)).started == started
    assert read(write_theirs(tmp_path / f"none-{name}", None)).started is None


def test_a_fif_file_s_zone_gives_its_local_day(tmp_path):
    path = write_theirs(tmp_path / "a_raw.fif", LATE_EVENING.astimezone(UTC), "-0800")
    assert read_recording(path).started.isoformat() == "2024-03-05T23:30:00-08:00"


@pytest.mark.parametrize("name", ["a.xdf", "a.edf"])
def test_the_outline_of_a_damaged_file_is_an_error_that_names_it(tmp_path, name):
    (tmp_path / name).write_bytes(b"not a recording")
    with pytest.raises(SourceError, match=name):
        read_outline(tmp_path / name)
