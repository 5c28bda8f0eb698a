"""Exports that are written a block at a time: the same files as whole-file writers give, in little memory."""

import errno
from dataclasses import replace

import edfio
import mne
import numpy as np
import pybv
import pytest

import bci
from drivers.core.recording import Stream
from drivers.core.stream import Channel, StreamInfo, optical_name
from tests.support.allocations import peak_bytes
from tests.support.builders import eeg_stream, marker_stream, rows, write_xdf
from tests.support.foreign_xdf import write_eeg

LABELS = [f"E{number}" for number in range(64)]


def noise(n_samples, n_channels):
    return 20 * np.random.default_rng(0).standard_normal((n_samples, n_channels))


def fnirs(n_samples, n_pairs):
    channels = []
    for number in range(1, n_pairs + 1):
        for nm in (760, 850):
            name = optical_name(f"S{number}", "D1", "intensity", nm)
            channels.append(Channel(name=name, type="intensity", source=f"S{number}", detector="D1", wavelength=nm))
    info = StreamInfo(name="nirs", kind="fnirs", sfreq=100.0, channels=tuple(channels), dtype="float64")
    return Stream(info, 200 + noise(n_samples, 2 * n_pairs), np.arange(n_samples) / 100)


def use_small_blocks(monkeypatch):
    monkeypatch.setattr("drivers.core.lazy_rows._BLOCK_VALUES", 333)
    monkeypatch.setattr("drivers.export.edf._BLOCK_VALUES", 1)


def test_edf_in_blocks_is_what_edfio_writes_at_once(tmp_path, monkeypatch):
    use_small_blocks(monkeypatch)
    samples = noise(2000, 4)
    samples[:, 2] = samples[:, 2].round()
    samples[:-1, 3] = samples[:-1, 3].round()  # whole numbers until the last block
    samples[:250, 0] = np.nan
    samples[390:1210, 0] = np.inf
    samples[1700:, 1] = np.nan
    cues = marker_stream(["b", "a", "a longer one"], [3.0, 3.0, 19.5])
    stream = eeg_stream(samples, 100.0, LABELS[:4])
    bci.export(write_xdf(tmp_path / "a.xdf", [stream, cues]), tmp_path / "a.edf")
    ours = edfio.read_edf(tmp_path / "a.edf", lazy_load_data=False)
    assert [annotation.text[:5] for annotation in ours.annotations] == ["BAD_n", "a", "b", "BAD_n", "BAD_n", "a lon"]
    assert [signal.physical_max == 32767 for signal in ours.signals] == [False, False, True, False]
    signals = []
    for values, written in zip(stream.samples.T, ours.signals, strict=True):
        valid = np.flatnonzero(np.isfinite(values))
        bridged = np.interp(np.arange(2000), valid, values[valid])
        fields = {"label": written.label, "physical_dimension": "uV", "physical_range": written.physical_range}
        signals.append(edfio.EdfSignal(bridged, 100, **fields))
    edfio.Edf(signals, data_record_duration=1, annotations=ours.annotations).write(tmp_path / "whole.edf")
    assert (tmp_path / "a.edf").read_bytes() == (tmp_path / "whole.edf").read_bytes()


def test_brainvision_in_blocks_is_what_pybv_writes_at_once(tmp_path, monkeypatch):
    use_small_blocks(monkeypatch)
    stream = eeg_stream(noise(1000, 3), 100.0, LABELS[:3])
    source = write_xdf(tmp_path / "a.xdf", [stream, marker_stream(["go", "a,ü"], [0.0, 9.5])])
    bci.export(source, tmp_path / "set", to="bids")
    ours = next(tmp_path.glob("set/*/eeg/*.vhdr"))
    events = [
        {"onset": row, "duration": 0, "description": text, "type": "Comment"}
        for row, text in ((0, "go"), (950, r"a\1ü"))
    ]
    pybv.write_brainvision(
        data=stream.samples.T.astype(float) * 1e-6,
        sfreq=100.0,
        ch_names=LABELS[:3],
        fname_base=ours.stem,
        folder_out=tmp_path,
        events=events,
        resolution=1.0,
    )
    assert ours.read_bytes().startswith((tmp_path / ours.name).read_bytes())
    for suffix in (".eeg", ".vmrk"):
        assert ours.with_suffix(suffix).read_bytes() == (tmp_path / ours.name).with_suffix(suffix).read_bytes()


def test_dropouts_are_filled_across_blocks(tmp_path, monkeypatch):
    use_small_blocks(monkeypatch)
    stream = eeg_stream(noise(3000, 3), 100.0, LABELS[:3])
    first, second, third = stream.info.channels
    stream.info = replace(stream.info, channels=(first, second, replace(third, type="trigger")))
    kept = np.r_[:110, 112:222, 223:400, 900:2998, 2999]
    source = write_xdf(tmp_path / "a.xdf", [rows(stream, kept)])
    expected = np.array([np.interp(np.arange(3000), kept, values[kept]) * 1e-6 for values in stream.samples.T])
    expected[2] = stream.samples[kept[np.searchsorted(kept, np.arange(3000), "right") - 1], 2]
    saved = mne.io.read_raw_fif(bci.export(source, tmp_path / "a_raw.fif")["output"], verbose="error")
    for raw in (saved, bci.to_raw(source)):
        np.testing.assert_array_equal(raw.get_data(), expected)


def test_a_loss_among_jittered_timestamps_is_found_at_the_edge_of_a_block(tmp_path):
    n_samples = 140_000
    stream = eeg_stream(noise(n_samples, 1), 500.0, LABELS[:1])
    delays = np.random.default_rng(0).exponential(0.002, n_samples // 10)
    stream.timestamps = np.repeat(stream.timestamps[9::10] + delays, 10)
    raw = bci.to_raw(write_xdf(tmp_path / "a.xdf", [rows(stream, np.r_[:131_070, 131_110:n_samples])]))
    assert list(raw.annotations.description) == ["BAD_dropout"] and raw.n_times == n_samples


@pytest.mark.slow
@pytest.mark.parametrize(
    ("whose", "to"), [("ours", "edf"), ("theirs", "edf"), ("ours", "fif"), ("ours", "bids"), ("ours", "snirf")]
)
def test_memory_barely_grows_with_the_length(tmp_path, whose, to):
    def peak_of(n_samples, name):
        source = tmp_path / f"{name}.xdf"
        if whose == "theirs":
            write_eeg(source, noise(1000, 64), n_samples // 1000, 500, LABELS)
        elif to == "snirf":
            write_xdf(source, [fnirs(n_samples, 32)])
        else:
            write_xdf(source, [eeg_stream(noise(n_samples, 64), 500.0, LABELS)])
        return peak_bytes(bci.export, source, tmp_path / name, to=to)

    bci.export(write_xdf(tmp_path / "first.xdf", [fnirs(10, 1)]), tmp_path / "first", to=to)  # loads the libraries
    growth = peak_of(60_000, "long") - peak_of(20_000, "short")
    assert growth < 0.25 * 40_000 * 64 * 4


@pytest.mark.parametrize(
    ("error", "words"), [(MemoryError(), "not enough memory"), (OSError(errno.ENOSPC, "full"), "Free some space")]
)
@pytest.mark.parametrize("to", ["edf", "fif", "snirf", "bids"])
def test_running_short_gives_a_clear_error_and_leaves_nothing(tmp_path, monkeypatch, to, error, words):
    def fail(*_):
        raise error

    source = write_xdf(tmp_path / "a.xdf", [fnirs(100, 1)])
    monkeypatch.setattr("drivers.export.timeline.Grid.filled", fail)
    with pytest.raises(bci.InputError, match=words):
        bci.export(source, tmp_path / "new" / "out", to=to)
    assert list(tmp_path.iterdir()) == [source]


def test_hdf5_on_a_disk_that_fills_up_gives_a_clear_error(tmp_path):
    resource = pytest.importorskip("resource")
    source = write_xdf(tmp_path / "a.xdf", [fnirs(30_000, 8)])
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2 << 20, hard))
    try:
        with pytest.raises(bci.InputError, match="Free some space"):
            bci.export(source, tmp_path / "a.snirf")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
    assert list(tmp_path.iterdir()) == [source]
