"""Formats of which there is no public sample, from files written here."""

import struct

import mne
import numpy as np
import pytest
from scipy.io import savemat

from drivers import SourceError
from drivers.files import read_recording


@pytest.fixture
def raw():
    info = mne.create_info(["C3", "C4", "VEOG"], 100.0, "eeg")
    made = mne.io.RawArray(np.random.default_rng(0).normal(0, 2e-5, (3, 1000)), info, verbose="error")
    return made.set_annotations(mne.Annotations([1.0, 4.5], 0.0, ["Stimulus/S  1", "Stimulus/S  2"]))


@pytest.mark.parametrize("name", ["a.edf", "a.vhdr", "a.fif", "a.fif.gz"])
def test_eeg_comes_in_microvolts_with_its_markers(raw, tmp_path, name):
    if ".fif" in name:
        raw.save(tmp_path / name, verbose="error")
    else:
        mne.export.export_raw(tmp_path / name, raw, verbose="error")
    recording = read_recording(tmp_path / name)
    eeg, markers = recording.streams
    np.testing.assert_allclose(eeg.samples, raw.get_data().T * 1e6, atol=0.01)
    assert [channel.type for channel in eeg.info.channels] == ["eeg", "eeg", "eog"]
    assert markers.timestamps.tolist() == [1.0, 4.5] and markers.samples[1, 0] == "Stimulus/S  2"
    assert recording.notes == []


def test_an_upper_case_header_and_latin_1_annotations_read_like_clean_files(raw, tmp_path):
    for name in ("a.vhdr", "a.edf"):
        mne.export.export_raw(tmp_path / name, raw, verbose="error")
    upper = read_recording((tmp_path / "a.vhdr").rename(tmp_path / "A.VHDR"))
    np.testing.assert_allclose(upper.streams[0].samples, raw.get_data().T * 1e6, atol=0.01)
    (tmp_path / "b.edf").write_bytes((tmp_path / "a.edf").read_bytes().replace(b"S  2", b"Fu\xdf2"))
    latin = read_recording(tmp_path / "b.edf")
    assert latin.streams[1].samples[1, 0] == "Stimulus/Fuß2" and "Latin-1" in latin.notes[0]
    with pytest.raises(SourceError, match="holds EDF data"):
        read_recording((tmp_path / "a.edf").rename(tmp_path / "a.bdf"))


def test_a_cropped_fif_with_both_modalities_bad_channels_and_a_trigger_line(tmp_path):
    names = ["C3", "C4", "S1_D1 hbo", "S1_D1 hbr", "STI 014"]
    types = ["eeg", "eeg", "hbo", "hbr", "stim"]
    values = np.full((5, 1000), 2e-6)
    values[4] = 0xFF00  # unconnected inputs that idle high
    values[4, 300:340] += 5
    values[4, 340:350] += 3
    raw = mne.io.RawArray(values, mne.create_info(names, 100.0, types), verbose="error")
    raw.info["bads"] = ["C4"]
    raw.set_annotations(mne.Annotations([6.0], 0.0, ["go"])).crop(2.0).save(tmp_path / "both.fif", verbose="error")
    eeg, fnirs, aux, markers = read_recording(tmp_path / "both.fif").streams
    assert [[c.name for c in s.info.channels] for s in (eeg, fnirs, aux)] == [["C3"], names[2:4], ["C4", "STI 014"]]
    np.testing.assert_allclose(fnirs.samples, 2.0, rtol=1e-6)
    assert list(zip(markers.timestamps, markers.samples[:, 0], strict=True)) == [(1.0, "5"), (1.4, "3"), (4.0, "go")]


def test_gdf(tmp_path):
    values = np.arange(400, dtype="<i2").reshape(2, 2, 100)  # records, channels, samples
    header = b"GDF 1.25" + b"X X".ljust(160) + b"2020010112000000" + struct.pack("<q44xqIII", 768, 2, 1, 1, 2)
    header += b"C3".ljust(16) + b"C4".ljust(16) + b" " * 160 + b"uV".ljust(8) * 2
    header += struct.pack("<4d4q", -500, -500, 500, 500, -1000, -1000, 1000, 1000) + b" " * 160
    header += struct.pack("<4I64x", 100, 100, 3, 3)
    events = struct.pack("<B3sI2I2H", 1, (100).to_bytes(3, "little"), 2, 51, 151, 769, 770)
    (tmp_path / "a.gdf").write_bytes(header + values.tobytes() + events)
    eeg, markers = read_recording(tmp_path / "a.gdf").streams
    np.testing.assert_allclose(eeg.samples, values.transpose(0, 2, 1).reshape(200, 2) / 2, atol=1e-9)
    assert list(zip(markers.timestamps, markers.samples[:, 0], strict=True)) == [(0.5, "769"), (1.5, "770")]


def homer(path, length=30.0, **changes):
    stimuli = np.zeros((50, 2))
    stimuli[10:14, 0] = 1
    stimuli[20, 1] = 1
    stimuli[30, 1] = -1
    probe = {
        "Lambda": [690, 830],
        "SrcPos": [[0, 0, 0]],
        "DetPos": [[length, 0, 0]],
        "MeasList": [[1, 1, 1, 1], [1, 1, 1, 2]],
    }
    content = {"d": np.ones((50, 2)), "t": np.arange(50) / 5, "s": stimuli, "SD": probe | changes.pop("SD", {})}
    savemat(path, content | changes, appendmat=False)
    return path


@pytest.mark.parametrize(
    ("length", "probe"), [(30.0, {"SpatialUnit": "mm"}), (0.03, {"SpatialUnit": "m"}), (3.0, {}), (30.0, {})]
)
def test_homer_lengths_and_stimuli(tmp_path, length, probe):
    fnirs, markers = read_recording(homer(tmp_path / "a.nirs", length, SD=probe)).streams
    assert [(c.name, c.distance) for c in fnirs.info.channels] == [("S1_D1 690", 30.0), ("S1_D1 830", 30.0)]
    assert list(zip(markers.timestamps, markers.samples[:, 0], strict=True)) == [(2.0, "1"), (4.0, "2")]


def test_homer_condition_names_and_a_run_without_stimuli(tmp_path):
    named = read_recording(homer(tmp_path / "a.nirs", CondNames=np.array(["tap", "rest"], object)))
    assert named.streams[1].samples[:, 0].tolist() == ["tap", "rest"]
    assert len(read_recording(homer(tmp_path / "b.nirs", s=np.zeros((50, 0)))).streams) == 1


def test_a_homer_file_whose_parts_disagree_is_refused(tmp_path):
    with pytest.raises(SourceError, match=r"d has shape \(50, 3\)"):
        read_recording(homer(tmp_path / "a.nirs", d=np.ones((50, 3))))


def test_an_oversized_recording_is_refused_before_it_is_loaded(raw, tmp_path, monkeypatch):
    raw.save(tmp_path / "a.fif", verbose="error")
    monkeypatch.setattr("drivers.core.recording.MAX_BYTES", 1000)
    for path in (tmp_path / "a.fif", homer(tmp_path / "a.nirs")):
        with pytest.raises(SourceError, match="the limit is"):
            read_recording(path)
