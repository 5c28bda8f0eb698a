"""Amplitude and phase in SNIRF and FIF files."""

import h5py
import numpy as np
import pytest

import bci
from drivers.files import read_recording
from tests.support.builders import write_xdf
from tests.support.references.two_layers import planted_layers

TIMES = np.arange(50) / 10
VALUES = np.random.default_rng(0).uniform(1, 3, (3, 50, 2))  # DC, AC and phase at two wavelengths
CODES = (1, 101, 102)


def snirf(path, blocks, phase_unit):
    """One pair. Each of the ``blocks`` lists the measures that it holds, as indices into ``VALUES``."""
    tags = {"SubjectID": "x", "MeasurementDate": "2020-01-01", "MeasurementTime": "12:00:00Z"}
    tags |= {"LengthUnit": "mm", "TimeUnit": "s", "FrequencyUnit": "Hz"}
    entries = {f"metaDataTags/{key}": value for key, value in tags.items()}
    entries |= {"probe/wavelengths": [690.0, 830.0], "probe/frequencies": [110e6], "stim1/name": "tap"}
    entries |= {"probe/sourcePos3D": [[10.0, 0, 0]], "probe/detectorPos3D": [[40.0, 0, 0]], "stim1/data": [[2.0, 1, 1]]}
    for number, measures in enumerate(blocks, 1):
        entries |= {f"data{number}/dataTimeSeries": np.hstack(VALUES[measures]), f"data{number}/time": TIMES}
        for column, measure in enumerate(np.repeat(measures, 2)):
            fields = {"sourceIndex": 1, "detectorIndex": 1, "wavelengthIndex": column % 2 + 1, "dataTypeIndex": 1}
            fields["dataType"] = CODES[measure]
            if measure == 2 and phase_unit:
                fields["dataUnit"] = phase_unit
            entries |= {f"data{number}/measurementList{column + 1}/{key}": value for key, value in fields.items()}
    with h5py.File(path, "w") as file:
        file["formatVersion"] = "1.1"
        for key, value in entries.items():
            file[f"nirs/{key}"] = value
    return path


def of_type(stream, type_name):
    return stream.samples[:, [channel.type == type_name for channel in stream.info.channels]]


@pytest.mark.parametrize(
    ("blocks", "decoded", "unit"),
    [
        ([[1, 2]], 1, "rad"),
        ([[2, 0, 1]], 1, "deg"),
        ([[1], [2]], 1, None),
        ([[0], [1, 2]], 0, "deg"),
        ([[0, 2]], 0, ""),
    ],
)
def test_snirf_gives_an_intensity_and_the_phase_in_degrees(tmp_path, blocks, decoded, unit):
    recording = read_recording(snirf(tmp_path / "a.snirf", blocks, unit))
    light, markers = recording.streams
    np.testing.assert_allclose(of_type(light, "intensity"), VALUES[decoded])
    np.testing.assert_allclose(of_type(light, "phase"), np.degrees(VALUES[2]) if unit == "rad" else VALUES[2])
    phase = next(channel for channel in light.info.channels if channel.type == "phase")
    assert (phase.name, phase.distance) == ("S1_D1 690 phase", pytest.approx(30))
    assert light.info.n_channels == 2 * sum(map(len, blocks)) and markers.timestamps.tolist() == [2]
    assert recording.path == tmp_path / "a.snirf" and not recording.notes


def test_snirf_of_phases_alone_is_refused(tmp_path):
    with pytest.raises(bci.InputError, match="no amplitude"):
        bci.info(snirf(tmp_path / "a.snirf", [[2]], "deg"))


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["snirf", "fif"])
def test_an_export_is_read_back_with_its_phases(tmp_path, suffix):
    streams = planted_layers(2, 0)
    path = bci.export(write_xdf(tmp_path / "a.xdf", streams), tmp_path / f"a_raw.{suffix}")["output"]
    light = read_recording(path).streams[0]
    assert {channel.name for channel in streams[0].info.channels} <= {channel.name for channel in light.info.channels}
    for type_name in ("intensity", "phase"):
        np.testing.assert_allclose(of_type(light, type_name), of_type(streams[0], type_name), rtol=1e-6)
