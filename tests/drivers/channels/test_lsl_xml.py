from dataclasses import replace
from xml.etree.ElementTree import tostring

import numpy as np
import pytest

from drivers import Channel, SourceError, StreamInfo
from drivers.channels.convert import Converter
from drivers.channels.labels import channel_key, marker_key
from drivers.channels.lsl_xml import parse_xml, write_header
from drivers.simulator.fnirs import SimulatedFnirs
from tests.support.references.lsl_headers import NIRSTAR, header, optode


def converter(*arguments, **keywords):
    return Converter.from_header(parse_xml(header(*arguments, **keywords)))


def test_eeg_is_converted_to_microvolts_and_other_channels_are_left_alone():
    channels = [
        {"label": "C3", "type": "EEG", "unit": "volts"},
        {"label": "C4", "unit": "mV"},
        {"label": "Cz", "unit": "µV"},
        {"label": "HEOG", "type": "EEG", "unit": "V"},
        {"label": "Trig1", "type": "Trigger", "unit": "V"},
    ]
    convert = converter("EEG", channels)
    assert [channel.type for channel in convert.info.channels] == ["eeg", "eeg", "eeg", "eog", "trigger"]
    assert convert(np.ones((1, 5), "f4"), np.zeros(1))[0].tolist() == [[1e6, 1e3, 1, 1e6, 1]]


def test_nirx_metadata():
    convert = Converter.from_header(parse_xml(NIRSTAR))
    assert [(c.name, c.type, c.distance) for c in convert.info.channels] == [
        ("frame", "misc", None),
        ("S1_D2 850", "intensity", 30.0),
        ("S1_D2 760", "intensity", 30.0),
        ("S1_D2 hbo", "hbo", 31.0),
    ]
    assert convert(np.ones((1, 4), "f4"), np.zeros(1))[0].tolist() == [[1, 1, 1, 1e3]]


def test_xdf_convention_nirs_metadata():
    channels = [{"source": "A", "detector": "B", "wavelen": 690, "measure": m} for m in ("CW_Amplitude", "FD_Phase")]
    optodes = optode("optode", "A", 0, "<function>Source</function>")
    optodes += optode("optode", "B", 25, "<function>Detector</function>")
    intensity, phase = converter("NIRS", channels, f"<optodes>{optodes}</optodes>").info.channels
    assert (intensity.name, intensity.distance, intensity.position, phase.type) == (
        "A_B 690",
        25.0,
        (12.5, 0, 0),
        "phase",
    )


def test_another_senders_amplitude_and_phase_become_an_intensity_and_degrees():
    pair = {"source": "S1", "detector": "D1", "wavelen": 690, "distance": 30}
    measures = [{"measure": "FD_AC_Amplitude"}, {"measure": "FD_Phase", "unit": "rad"}, {"measure": "FD_Fluorescence"}]
    convert = converter("NIRS", [pair | measure for measure in measures])
    assert [channel.type for channel in convert.info.channels] == ["intensity", "phase", "misc"]
    assert [channel.name for channel in convert.info.channels[:2]] == ["S1_D1 690", "S1_D1 690 phase"]
    np.testing.assert_allclose(convert(np.array([[1, np.pi, 1]]), np.zeros(1))[0], [[1, 180, 1]])


def test_our_own_description_reads_back_and_is_not_converted_again():
    electrodes = (Channel(name="EX1", type="eeg"), Channel(name="<b>&\"'", type="eog", position=(1.0, 2.0, 3.0)))
    converted = converter("EEG", [{"label": "C3", "unit": "V"}]).info
    for info in (SimulatedFnirs.info, converted, StreamInfo(name="a<b", kind="eeg", sfreq=1 / 3, channels=electrodes)):
        again = Converter.from_header(parse_xml(tostring(write_header(info))))
        assert again.info == info
        assert (again(np.ones((1, info.n_channels)), np.zeros(1))[0] == 1).all()


def test_characters_that_xml_cannot_hold_are_replaced():
    info = replace(SimulatedFnirs.info, name="a\0\x1bb")
    assert Converter.from_header(parse_xml(tostring(write_header(info)))).info.name == "a\ufffd\ufffdb"


@pytest.mark.parametrize(
    ("form", "values"),
    [("int32", np.array([3, 0])), ("float32", np.array([3, 0], "f4")), ("string", np.array([b"3", b"0"], object))],
)
def test_markers_of_any_format_become_text(form, values):
    texts, _ = converter("Markers", [{}], rate=0, form=form)(values[:, None], np.arange(2.0))
    assert texts.tolist() == [["3"], ["0"]]


def test_a_held_code_is_one_event_across_chunks():
    convert = converter("Markers", [{}], form="int32")
    line = np.array([[0, 5, 5, 5, 2, 0, 0, 2]]).T
    events = []
    for chunk in (slice(2), slice(2, 2), slice(2, 8)):
        codes, timestamps = convert(line[chunk], np.arange(8.0)[chunk])
        events += zip(timestamps, codes[:, 0], strict=True)
    assert events == [(1, "5"), (4, "2"), (7, "2")]


def test_spellings():
    assert {channel_key(name) for name in ("Fc3.", "FC3", "EEG FC3-REF", " fc3 ")} == {"FC3"}
    assert channel_key("T3") == channel_key("T7..") and channel_key("C3-C4") != channel_key("C3")
    assert [marker_key(label) for label in ("1.0", " S  1", "1.5", "10")] == ["1", "S 1", "1.5", "10"]


@pytest.mark.parametrize("seed", range(5))
def test_a_mangled_header_is_read_or_clearly_refused(seed):
    rng = np.random.default_rng(seed)
    outcomes = set()
    for _ in range(300):
        parts = NIRSTAR.replace("<", "\0<").replace(">", ">\0").split("\0")
        for index in rng.integers(0, len(parts), 2):
            parts[index] = str(rng.choice(["", "nan", "-1", "1e999", "9" * 30, "&", "x", "1e308"]))
        try:
            outcomes.add(Converter.from_header(parse_xml("".join(parts))).info.n_channels > 0)
        except SourceError:
            outcomes.add(False)
    assert outcomes == {True, False}
