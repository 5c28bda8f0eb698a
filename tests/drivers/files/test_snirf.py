"""SNIRF's many ways of saying the same thing, from files written here."""

import h5py
import numpy as np
import pytest

import bci
from drivers.files import read_recording

SECONDS = np.arange(3000) / 10
ONSETS = 20.0 + 22 * np.arange(12)
TAPPING = sum((onset + 3 < SECONDS) & (onset + 11 > SECONDS) for onset in ONSETS)
NOISE = np.random.default_rng(0).normal(0, 1e-3, (3000, 3))
POSITIONS = {"source": [[10.0, 20.0, 0.0]], "detector": [[28.0, 44.0, 0.0]]}  # 30 mm apart


def snirf(path, values, labels, *, time="s", length="mm", tagged=None, dimensions=3, unit=None, wavelengths=(760, 850)):
    """One pair. ``labels`` is None for raw intensity; the lengths are ``tagged`` with their unit, or with another."""
    per_second = {"s": 1, "ms": 1000}[time]
    per_mm = {"mm": 1, "cm": 0.1, "m": 0.001}[length]
    tags = {"SubjectID": "none", "MeasurementDate": "2020-01-01", "MeasurementTime": "12:00:00Z", "FrequencyUnit": "Hz"}
    entries = {f"metaDataTags/{k}": v for k, v in (tags | {"LengthUnit": tagged or length, "TimeUnit": time}).items()}
    entries |= {"data1/dataTimeSeries": values, "data1/time": SECONDS * per_second}
    entries |= {"probe/wavelengths": np.array(wavelengths, float), "stim1/name": "tap"}
    entries["stim1/data"] = np.column_stack((ONSETS * per_second, np.full(12, 5 * per_second), np.ones(12)))
    entries |= {f"probe/{k}Pos{dimensions}D": np.array(v)[:, :dimensions] * per_mm for k, v in POSITIONS.items()}
    for column in range(values.shape[1]):
        fields = {
            "sourceIndex": 1,
            "detectorIndex": 1,
            "wavelengthIndex": column + 1,
            "dataTypeIndex": 1,
            "dataType": 1,
        }
        fields |= {"dataType": 99999, "dataTypeLabel": labels[column]} if labels else {}
        fields |= {"dataUnit": unit} if unit else {}
        entries |= {f"data1/measurementList{column + 1}/{key}": value for key, value in fields.items()}
    with h5py.File(path, "w") as file:
        file["formatVersion"] = "1.0"
        for key, value in entries.items():
            file[f"nirs/{key}"] = value
    return path


def intensity(n_wavelengths=2):
    return np.exp(-0.01 * TAPPING[:, None] - NOISE)[:, :n_wavelengths]


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("length", ["mm", "cm", "m"])
@pytest.mark.parametrize("time", ["s", "ms"])
def test_unit_tags_are_honoured(tmp_path, time, length, dimensions):
    path = snirf(tmp_path / "a.snirf", intensity(), None, time=time, length=length, dimensions=dimensions)
    signal, markers = read_recording(path).streams
    np.testing.assert_allclose(signal.timestamps, SECONDS)
    assert signal.info.sfreq == pytest.approx(10) and np.array_equal(signal.samples, intensity())
    np.testing.assert_allclose([channel.distance for channel in signal.info.channels], 30)
    np.testing.assert_allclose(markers.timestamps, ONSETS)


@pytest.mark.parametrize(
    ("unit", "times", "onsets", "note"),
    [
        ("ms", SECONDS * 1000, ONSETS, None),
        ("s", SECONDS + 12, ONSETS + 12, None),
        ("s", [12, 0.1], ONSETS + 12, None),
        ("s", SECONDS + 1.7e9, ONSETS, "counted from the first sample"),
        ("s", SECONDS + 7 * (SECONDS > 100), ONSETS + 7 * (ONSETS > 100), None),
    ],
    ids=["stimuli in seconds", "late start", "start and step", "Unix time", "dropout"],
)
def test_stimuli_fall_on_their_samples_whatever_the_times(tmp_path, unit, times, onsets, note):
    path = snirf(tmp_path / "a.snirf", intensity(), None, time=unit)
    with h5py.File(path, "r+") as file:
        del file["nirs/data1/time"]
        file["nirs/data1/time"] = times
        file["nirs/stim1/data"][:, 0] = onsets
    recording = read_recording(path)
    signal, markers = recording.streams
    np.testing.assert_allclose(markers.timestamps, signal.timestamps[(ONSETS * 10).astype(int)], rtol=0, atol=1e-6)
    assert [note in text for text in recording.notes] == ([True] if note else [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("labels", "unit", "factor", "types"),
    [
        (["dOD", "dOD"], None, 1, ["od", "od"]),
        (["HbO", "HbR"], "M", 1e-6, ["hbo", "hbr"]),
        (["HbO", "HbR"], "mM", 1e-3, ["hbo", "hbr"]),
        (["HbO", "HbR"], "uM", 1, ["hbo", "hbr"]),
        (["HbO", "HbR"], "umol/L", 1, ["hbo", "hbr"]),
    ],
)
def test_density_and_haemoglobin_are_not_converted_again(tmp_path, labels, unit, factor, types):
    path = snirf(tmp_path / "a.snirf", -np.log(intensity()) * factor, labels, unit=unit)
    signal = read_recording(path).streams[0]
    assert [channel.type for channel in signal.info.channels] == types
    np.testing.assert_allclose(signal.samples, -np.log(intensity()))
    assert bci.evaluate(path, "tap", rest_after=11)["auc"] == 1


@pytest.mark.slow
def test_three_wavelengths_are_all_used(tmp_path):
    path = snirf(tmp_path / "a.snirf", intensity(3), None, wavelengths=(780, 805, 830))
    assert bci.info(path)["streams"][0]["channels"] == ["S1_D1 780", "S1_D1 805", "S1_D1 830"]
    assert bci.evaluate(path, "tap", rest_after=11)["auc"] == 1


@pytest.mark.parametrize(("length", "tagged"), [("mm", "cm"), ("cm", "mm"), ("mm", "m")])
def test_an_implausible_distance_is_refused(tmp_path, length, tagged):
    with pytest.raises(bci.InputError, match="4 to 100 mm is plausible"):
        bci.evaluate(snirf(tmp_path / "a.snirf", intensity(), None, length=length, tagged=tagged), "tap", rest_after=11)
