"""Each vendor's LSL program, imitated from its description, on real LSL."""

import time
from functools import partial

import numpy as np
import pytest

import bci
from drivers.core.stream import is_trigger_stream
from drivers.files import read_recording
from drivers.lsl.discovery import SHORTEST_LOOK
from drivers.lsl.library import load
from tests.support.peers import Reading, planted_codes, planted_triggers
from tests.support.senders import connected, foreign_xdf, header, in_background, labelled, outlet, send_when_read

N = 450
EEG = np.random.default_rng(0).normal(4000, 15, (N, 4))
INDEX = np.arange(N)
CODES = planted_codes(N)
NAMES = ["C3", "Cz", "C4", "Pz"]


@pytest.fixture(autouse=True)
def _short_searches(monkeypatch):
    monkeypatch.setattr("drivers.lsl.discovery.LOOK_SECONDS", SHORTEST_LOOK)


def read_all(source, sender, samples, notes=None):
    with in_background(partial(send_when_read, sender, samples)), connected(source, notes) as drivers:
        assert len(drivers) == 1
        return Reading(drivers[0]).samples(len(samples))


def markers_of(source, sender, sent):
    """What becomes of the (code, seconds) that a vendor's marker stream sends. The last code must be 99."""
    with connected(source) as (signal, markers):
        assert signal.streams[0].kind == "eeg"
        assert is_trigger_stream(markers.streams[0])
        now = load().local_clock()
        for code, seconds in sent:
            sender.push_sample([code], now + seconds)
        got = Reading(markers)
        got.until(lambda: "99" in got[0].samples)
    return got[0]


@pytest.mark.slow
def test_the_current_gusbamp_program_gives_a_marker_per_trigger_and_none_for_its_end():
    signal = outlet("g.USBamp", source_id="UB-1", channels=labelled(NAMES))
    triggers = outlet("g.USBamp-Markers", "Markers", 1, 0, "string", "UB-1_markers")
    got = markers_of("gusbamp", triggers, [("3", 0), ("0", 0.1), ("3", 0.2), ("0", 0.3), ("99", 1)])
    assert got.samples[:, 0].tolist() == ["3", "3", "99"]
    assert signal  # an outlet lasts only while it is referred to


@pytest.mark.slow
@pytest.mark.parametrize("marker_name", ["gUSBamp-1Markers", "g.USBamp-1-Markers"])
def test_the_old_gusbamp_programs_held_code_is_one_marker(marker_name):
    others = [outlet("g.USBamp-1", channels=labelled(NAMES)), outlet("gUSBamp-2Markers", "Markers", 1, 0, "string")]
    triggers = outlet(marker_name, "Markers", 1, 0, "string")
    sent = [("3", 0), ("3", 0.125), ("3", 0.25), ("3", 0.375), ("3", 2), ("4", 2.125), ("99", 3)]
    assert markers_of("gusbamp://lsl", triggers, sent).samples[:, 0].tolist() == ["3", "3", "4", "99"]
    assert others  # an outlet lasts only while it is referred to


@pytest.mark.slow
def test_gneedaccess_gives_triggers_from_its_channel_and_losses_from_its_wrapping_counter():
    extras = [{"label": "Counter", "type": "Counter"}, {"label": "Digital IOs", "type": "DigitalIOs"}]
    sender = outlet("UB-2016.05.45", rate=256, source_id="UB-2016.05.45", channels=labelled(NAMES, unit="uV") + extras)
    counter = (999_900 + np.where(INDEX < 300, INDEX, INDEX + 7)) % 1_000_000
    got = read_all("gusbamp://lsl", sender, np.column_stack((EEG, counter, CODES)))
    assert [channel.type for channel in got[0].info.channels] == ["eeg"] * 4 + ["misc", "trigger"]
    assert got.triggers == planted_triggers(N)
    assert [report.details for report in got.reports] == [{"count": 7}]


def biosemi(rate, status):
    """The header and samples of BioSemi's LSL program, in which the status word is negative."""
    channels = (
        labelled(["Trig1"], "Trigger")
        + labelled(["A1", "A2"])
        + labelled(["EX1"], "EXG")
        + labelled(["AIB1"], "Analog")
    )
    samples = np.column_stack(((status | CODES) - 2**24, EEG))
    return header("BioSemi", rate=rate, source_id="lab", channels=channels), samples


@pytest.mark.slow
def test_biosemis_negative_status_word_is_decoded():
    info, samples = biosemi(2048, 1 << 23 | 1 << 22 | 1 << 20 | 1 << 19 | 0xFF00)
    got = read_all("biosemi://lsl", load().StreamOutlet(info), samples)
    assert [channel.type for channel in got[0].info.channels] == ["trigger", "eeg", "eeg", "exg", "misc"]
    assert got.triggers == planted_triggers(N)
    assert got.events == ["battery"]


@pytest.mark.slow
def test_biosemis_resampled_status_gives_no_marker():
    info, samples = biosemi(512, 1 << 23)
    got = read_all("biosemi://lsl", load().StreamOutlet(info), samples)
    assert len(got.driver.streams) == 1
    assert got.events == ["resampled"]


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "label"), [(1e-6, "microvolts"), (1e-6, ""), (1, "V"), (1, "uV")])
def test_the_eego_softwares_unit_is_checked_and_its_last_two_channels_are_found(factor, label):
    channels = labelled([*NAMES, "E5", "E6"], unit=label)
    sender = outlet("EE225-000000-000430_on_lab", rate=500, form="double64", channels=channels)
    notes = []
    got = read_all("eego://lsl", sender, np.column_stack((EEG * factor, CODES, INDEX + 17)), notes)
    np.testing.assert_allclose(got[0].samples[:, :4], EEG)
    assert [channel.type for channel in got[0].info.channels[4:]] == ["trigger", "misc"]
    assert got.triggers == planted_triggers(N)
    assert len(notes) == (0 if label == "uV" else 1)


@pytest.mark.slow
def test_the_eegosports_apps_volts_are_converted_and_its_markers_timed_on_arrival():
    sender = outlet("eegoSports 430", rate=500, channels=labelled([f"Ch{n}" for n in range(4)]))
    triggers = outlet("eegoSports-430_markersMarkers", "Markers", 1, 0, "string")
    with in_background(partial(send_when_read, sender, EEG * 1e-6)), connected("eego") as (signal, markers):
        before = time.perf_counter()
        triggers.push_sample(["5"], load().local_clock() + 2**32 / 500)
        assert before - 0.01 < Reading(markers).samples(1)[0].timestamps[0] < time.perf_counter() + 0.01
        np.testing.assert_allclose(Reading(signal).samples(N)[0].samples, EEG, rtol=1e-6)
    assert not signal.streams[0].described


@pytest.mark.slow
def test_lsl_eegos_triggers_come_from_its_channel_and_its_false_markers_are_left_alone():
    channels = labelled(NAMES, unit="uV") + labelled(["TRIGGER"], "Markers", "uV")
    sender = outlet("eegoSports 430", rate=500, form="double64", channels=channels)
    false_markers = outlet("eegoSports-430_markersMarkers", "Markers", 1, 0, "string")
    got = read_all("eego://lsl", sender, np.column_stack((EEG, CODES)))
    assert np.array_equal(got[0].samples[:, :4], EEG)
    assert got.triggers == planted_triggers(N)
    assert not false_markers.have_consumers()


@pytest.mark.slow
@pytest.mark.parametrize("program", ["NIRStar", "Aurora"])
def test_nirx_channels_are_paired_by_metadata_wherever_they_stand(program):
    def channel(source, kind, wavelength=""):
        pair = {"label": f"{source}-2:{wavelength or 0}"} if program == "NIRStar" else {"custom_name": f"S{source}-D2"}
        return pair | {"type": f"nirs_{kind}", "wavelength": wavelength, "distance": 30}

    channels = [channel(3, "raw", 850), channel(1, "hbo"), channel(1, "raw", 760), channel(3, "raw", 760)]
    counter_column = 0 if program == "NIRStar" else 4
    channels.insert(counter_column, {"label": "frame" if program == "NIRStar" else "n", "type": "nirs_frame"})
    sender = outlet(program, "NIRS", rate=10.17, channels=channels)
    frame_numbers = [*range(10), *range(12, 22)]
    got = read_all("nirscout", sender, np.insert(np.ones((20, 4)), counter_column, frame_numbers, axis=1))
    names = [channel.name for channel in got[0].info.channels if channel.type != "misc"]
    assert names == ["S3_D2 850", "S1_D2 hbo", "S1_D2 760", "S3_D2 760"]
    assert got.event("lost-samples").details == {"count": 2}


@pytest.mark.slow
def test_two_amplifiers_are_listed_and_the_user_is_asked(cli, tmp_path):
    senders = [outlet(f"EE225-000000-00043{number}", count=3 + number) for number in (0, 1)]
    refused = cli("record", "--source", "eego://lsl", "-o", tmp_path / "a.xdf")
    assert refused.code == 2
    assert "'EE225-000000-000430', 'EE225-000000-000431'. Choose with ?name=" in refused.err
    listed = cli("devices", "--json").json["streams"]
    assert [(stream["source"], stream["n_channels"]) for stream in listed if stream["device"]] == [
        (f"eego://lsl?name=EE225-000000-00043{number}", 3 + number) for number in range(len(senders))
    ]
    assert "eego://lsl?name=EE225-000000-000431  LSL EEG, 4 channels, 100 Hz" in cli("devices").out


def test_labrecorders_files_get_the_same_corrections(tmp_path):
    eego = header("eegoSports 1", rate=500, channels=labelled(NAMES))
    path = foreign_xdf(
        tmp_path / "a.xdf", (*biosemi(2048, 1 << 23 | 1 << 20 | 0xFF00), INDEX / 2048), (eego, EEG * 1e-6, INDEX / 500)
    )
    signal, volts, markers = read_recording(path).streams
    onsets = np.searchsorted(signal.timestamps, markers.timestamps)
    assert list(zip(onsets, markers.samples[:, 0], strict=True)) == planted_triggers(N)
    np.testing.assert_allclose(volts.samples, EEG, rtol=1e-6)
    assert bci.info(path)["notes"] == [
        "Stream 'eegoSports 1' is taken to be in V, by the size of its values. `unit` overrules that."
    ]
