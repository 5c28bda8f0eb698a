"""Long files of the formats that MNE reads: the same samples in blocks as in one piece, and held at most once."""

import edfio
import numpy as np
import pytest

import bci
from drivers import SourceError
from drivers.files import read_recording
from tests.support.allocations import peak_bytes
from tests.support.builders import eeg_stream, marker_stream, rows, write_xdf


def count_as_long(monkeypatch):
    monkeypatch.setattr("drivers.files.mne_samples._LONG_BYTES", 0)
    monkeypatch.setattr("drivers.files.mne_samples._AHEAD_VALUES", 1 << 14)


def exported(folder, to, n_samples, n_channels):
    """An export of noise with a dropout and a marker."""
    samples = 20 * np.random.default_rng(0).standard_normal((n_samples, n_channels))
    stream = eeg_stream(samples, 500.0, [f"E{number}" for number in range(n_channels)])
    source = write_xdf(folder / "a.xdf", [rows(stream, np.r_[:1000, 1500:n_samples]), marker_stream(["go"], [1.0])])
    return bci.export(source, folder / "out", to=to)["files"][0]


def assert_same_streams(ours, expected):
    for stream, other in zip(ours.streams, expected.streams, strict=True):
        assert stream.info == other.info and np.array_equal(stream.timestamps, other.timestamps)
        assert np.array_equal(stream.samples[:], other.samples)


@pytest.mark.slow
@pytest.mark.parametrize("to", ["edf", "fif", "bids"])
def test_a_long_file_is_read_in_blocks(tmp_path, monkeypatch, to):
    path = exported(tmp_path, to, 60_000, 64)
    whole = read_recording(path)
    n_bytes = whole.streams[0].samples.nbytes
    count_as_long(monkeypatch)
    assert_same_streams(read_recording(path, lazy=True), whole)
    assert peak_bytes(read_recording, path) < 1.3 * n_bytes
    assert peak_bytes(bci.info, path) < 0.6 * n_bytes  # MNE itself reads an EDF file's annotations in large pieces


def test_channels_of_different_rates_are_resampled_in_one_piece(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    signals = [edfio.EdfSignal(rng.normal(0, 20, 100 * rate), rate, label=f"E{rate}") for rate in (200, 50)]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    whole = read_recording(tmp_path / "a.edf")
    count_as_long(monkeypatch)
    in_blocks = read_recording(tmp_path / "a.edf", lazy=True)
    assert np.array_equal(in_blocks.streams[0].samples[300:400], whole.streams[0].samples[300:400])


def test_a_long_file_that_goes_while_it_is_open_gives_an_error(tmp_path, monkeypatch):
    path = exported(tmp_path, "edf", 20_000, 2)
    count_as_long(monkeypatch)
    samples = read_recording(path, checked=False, lazy=True).streams[0].samples
    (tmp_path / "out.edf").unlink()
    with pytest.raises(SourceError, match="cannot be read from sample 0 on"):
        samples[:]
